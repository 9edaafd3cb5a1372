"""One home's appliances and forecasts, with no sockets: what is planned for and commanded."""

from collections.abc import Callable, Iterable
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from ems_core.errors import InputError
from ems_core.text import quoted, suggestion
from ems_daemon.appliances.base.appliance import Appliance
from ems_daemon.control.household import Household
from ems_daemon.control.moment import Moment
from ems_daemon.forecasting.feeds import Feeds
from ems_daemon.forecasting.forecaster import Experience, Forecaster
from ems_daemon.forecasting.sources import Forecasts
from ems_daemon.owner.commands import AnyCommand, Away, Back, instant_from
from ems_daemon.settings import HomeSettings
from ems_daemon.state import StateFile

T = TypeVar("T")

LONGEST_AWAY = timedelta(days=366)


class Home:
    def __init__(
        self,
        settings: HomeSettings,
        moment: Moment,
        *,
        forecasts: Forecasts | None = None,
        file: Path = Path("settings"),
        saved: StateFile | None = None,
    ) -> None:
        """`file` is where the settings came from: errors name it, and paths count from it."""
        forecasts = forecasts or Forecasts()

        def recalled(key: str, kind: type[T]) -> T:
            return (saved and saved.get(key, kind)) or kind()

        self.settings = settings
        self.household = household = Household(
            zone=settings.zone,
            moment=moment,
            cycle_s=settings.control.cycle_s,
            yield_s=60.0 * settings.control.yield_minutes,
            learning=settings.planning.learning,
            usual_outdoor_c=settings.weather.usual_c,
            feeds=Feeds(file, settings.zone),
            given=forecasts.appliances,
        )
        self.forecaster = Forecaster(
            settings, household, recalled("experience", Experience), forecasts
        )
        self.appliances = household.appliances
        for name, appliance in settings.appliances.items():
            kind = appliance.controller()
            state = recalled(_key(name, appliance.kind), kind.state_type)
            self.appliances[name] = kind(name, appliance, state, household)
        try:
            for_each(self.appliances.values(), lambda appliance: appliance.check())
        except InputError as error:
            raise InputError(*(f"{file}: {problem}" for problem in error.problems)) from None

    def save_to(self, state: StateFile) -> None:
        state.keep("experience", self.forecaster.experience)
        for name, appliance in self.appliances.items():
            state.keep(_key(name, appliance.settings.kind), appliance.state)

    def obey(self, command: AnyCommand) -> str:
        """Apply a command and say what will happen, or change nothing and raise `InputError`."""
        household = self.household
        if isinstance(command, Away):
            until = instant_from(command.until, household.now, household.zone, "until")
            if not household.now < until <= household.now + LONGEST_AWAY:
                raise InputError(f"until: {household.when(until)} is not within the coming year.")
            household.away_until = until
            words = f"Away until {household.when(until)}. The home will be ready by then."
        elif isinstance(command, Back):
            household.away_until, words = None, "Welcome back."
        elif command.appliance is None:
            words = " ".join(appliance.obey(command) for appliance in self.appliances.values())
        else:
            words = self.named(command.appliance).obey(command)
        household.revision += 1
        return words

    def assume(self, key: str, written: str) -> None:
        """Set a reading by hand, such as "hvac.temperature_c", to plan without devices."""
        name, _, field = key.rpartition(".")
        known = [f"{n}.{f}" for n, a in self.appliances.items() for f in a.assumable]
        if key not in known:
            raise InputError(f"--assume: unknown reading {quoted(key)}. {suggestion(key, known)}")
        appliance = self.appliances[name]
        kind = appliance.assumable[field]
        try:
            setattr(appliance.state, field, msgspec.convert(written.strip(), kind, strict=False))
        except msgspec.ValidationError as error:
            raise InputError(f"--assume: {key} cannot be {quoted(written)}. {error}.") from None

    def named(self, name: str) -> Appliance[Any, Any]:
        if name not in self.appliances:
            remedy = suggestion(name, self.appliances) if self.appliances else "This home has none."
            raise InputError(f"There is no appliance {quoted(name)}. {remedy}")
        return self.appliances[name]


def for_each(items: Iterable[T], check: Callable[[T], object]) -> None:
    """Check them all, and raise all that is wrong at once."""
    problems: list[str] = []
    for item in items:
        try:
            check(item)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))


def _key(name: str, kind: str) -> str:
    return f"appliance/{name}/{kind}"
