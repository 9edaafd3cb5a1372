"""What a kind of appliance must provide, and all that it need not: who is in charge, and energy."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, ClassVar, Generic, TypeVar

from msgspec import Struct

from device_drivers.capabilities import IMPORT_KWH, POWER_W, Control, Role, Sensor
from ems_core.errors import InputError
from ems_core.text import listed
from ems_daemon.appliances.base.cue import Cue, Use
from ems_daemon.appliances.base.outlook import Outlook, Part
from ems_daemon.appliances.base.wiring import Wiring
from ems_daemon.control.household import Household
from ems_daemon.control.meter import can_count
from ems_daemon.control.schedule import Course, Schedule
from ems_daemon.owner.commands import Boost, CancelJob, Command, LeaveOut, Pause, QueueJob, Resume
from ems_daemon.owner.status import Ahead, ApplianceMode, Figure

log = logging.getLogger(__name__)

_FOR_ALL: tuple[type[Command], ...] = (Pause, Resume, LeaveOut)
_DOUBT_S = 120.0
"""A reading must be sound for so long to be trusted again, or a loose wire would rattle a relay."""


class ApplianceSettings(Struct, frozen=True, kw_only=True, tag_field="kind"):
    device: str | None = None
    """The device that does whatever no other is named for; by default, the appliance's name."""
    meter: str | None = None
    managed: bool = True

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    def controller(self) -> "type[Appliance[Any, Any]]":
        raise NotImplementedError


class ApplianceState(Struct, kw_only=True):
    """All that outlives a restart. A field that ends in `_s` is a reading of the home's timer."""

    drawn_kwh: float = 0.0
    delivered_kwh: float = 0.0
    counter_kwh: float | None = None
    left_out: bool = False
    paused_until_s: float = 0.0
    yielding_until_s: float = 0.0
    boost_until_s: float = 0.0


S = TypeVar("S", bound=ApplianceSettings)
M = TypeVar("M", bound=ApplianceState)


class Appliance(ABC, Generic[S, M]):
    """A kind overrides `connect`, `observe`, `part`, `act` and `explain`, and more as it needs."""

    state_type: ClassVar[type[ApplianceState]] = ApplianceState
    rank: ClassVar[int]
    """Appliances act in this order, and a later one gives way to the earlier."""
    commands: ClassVar[tuple[type[Command], ...]] = (Boost,)
    """What it takes beside pausing, resuming and leaving out."""
    job_fields: ClassVar[tuple[str, ...]] = ()
    """The fields of `QueueJob` that it heeds beside `by`."""
    draws: ClassVar[bool] = True
    delivers: ClassVar[bool] = False
    """Whether it can take energy from the home, and give energy to it."""
    assumable: ClassVar[Mapping[str, Any]] = {}
    """The fields of its state that `plan --assume` may set, with their types."""
    power_role: ClassVar[Role[float]] = POWER_W
    energy_role: ClassVar[Role[float] | None] = IMPORT_KWH
    metered_sign: ClassVar[int] = 1
    """How its meter is read: -1 if those two count what it makes, rather than what it draws."""

    def __init__(self, name: str, settings: S, state: M, home: Household) -> None:
        self.name, self.settings, self.state, self.home = name, settings, state, home
        self.use: Use | None = None
        """What it was last told to draw, or None while it runs itself."""
        self.blind: str | None = None
        """The reading that it lacks and cannot be run without."""
        self._controls: list[Control[Any]] = []
        self._power_w: Sensor[float] | None = None
        self._counter_kwh: Sensor[float] | None = None
        self._doubt: tuple[str, float] | None = None
        self._last_mode = self.mode

    # What a kind provides.

    @abstractmethod
    def connect(self, wiring: Wiring) -> None:
        """Take its sensors and controls. One that is only planned for is never connected."""

    @abstractmethod
    def observe(self, hours: float, used_kwh: float | None) -> None:
        """Bring the state up to date, and set `blind`. `hours` is 0 after a gap in the readings."""

    @abstractmethod
    def part(self, outlook: Outlook) -> Part:
        """Its share of the problem, from the state expected when the horizon starts."""

    @abstractmethod
    async def act(self, cue: Cue) -> Use:
        """Set its controls for the coming cycle. Called only while the daemon is in charge."""

    @abstractmethod
    def explain(self, ahead: Ahead) -> str:
        """What it is doing and why, in a sentence or two."""

    def check(self) -> None:
        """Refuse settings that name other appliances wrongly. All of them exist by now."""

    def essentials(self) -> object:
        """The state is saved whenever this changes, and otherwise a few times an hour."""
        return None

    def figures(self) -> Iterator[Figure]:
        yield from ()

    def faults(self) -> Iterator[str]:
        yield from ()

    def foresee(self, schedule: Schedule) -> None:
        """A schedule has come into force."""

    def firm_use(self, course: Course) -> Use:
        """What those that act before it must allow for. By default it gives way to them."""
        return Use.steady(0.0)

    def queue(self, command: QueueJob) -> str:
        raise NotImplementedError

    def cancel(self) -> str:
        raise NotImplementedError

    def boost(self, minutes: int) -> str:
        self.state.boost_until_s = self.home.timer_s + 60 * minutes
        return f"{self.name} is boosted until {self.home.when(self.state.boost_until_s)}."

    def step_aside(self) -> None:
        """Someone has taken over at the device."""
        self.release()

    @property
    def job_due(self) -> datetime | None:
        """The deadline of the job that is waiting."""
        return None

    @property
    def followers(self) -> tuple[str, ...]:
        """The appliances to offer for `then`."""
        return ()

    # What every kind gets.

    @property
    def measured_kw(self) -> float | None:
        power_w = self._power_w.value if self._power_w else None
        return None if power_w is None else self.metered_sign * power_w / 1000

    @property
    def mode(self) -> ApplianceMode:
        state, now_s = self.state, self.home.timer_s
        if state.left_out or not self.settings.managed:
            return "left_out"
        if now_s < state.paused_until_s:
            return "paused"
        if now_s < state.yielding_until_s:
            return "yielding"
        if self.blind:
            return "fault"
        return "boost" if now_s < state.boost_until_s else "scheduled"

    @property
    def takes(self) -> tuple[str, ...]:
        """The names of all the commands that it obeys."""
        return tuple(kind.name() for kind in self.commands + _FOR_ALL)

    @property
    def in_charge(self) -> bool:
        return self.mode in ("scheduled", "boost")

    @property
    def power_kw(self) -> float:
        """Measured if it can be, or else as it was told."""
        measured_kw = self.measured_kw
        return measured_kw if measured_kw is not None else self.use.now_kw if self.use else 0.0

    def boosted_slots(self, outlook: Outlook) -> int:
        """How many of the horizon's slots are boosted for more than half their length."""
        if self.mode != "boost":
            return 0
        horizon, until = outlook.horizon, self.home.moment.instant_of(self.state.boost_until_s)
        return max(horizon.first_from(until - horizon.slot / 2), 0)

    def waiting_words(self, verb: str, ahead: Ahead) -> str:
        """Why it waits, for a verb such as "Heats"."""
        if ahead.start is None:
            return "Resting, with nothing planned."
        if ahead.start <= self.home.now:
            return f"{verb} in this slot."
        words = f"{verb} at {self.home.when(ahead.start)} ({'won' if ahead.won else 'tentative'})"
        if ahead.price is None or ahead.price_now is None or ahead.price > ahead.price_now - 0.005:
            return f"{words}."
        return f"{words}, when a kWh costs {ahead.price:.2f} rather than {ahead.price_now:.2f}."

    def blind_words(self) -> str:
        return f"with no {self.blind} to be trusted, it runs by itself."

    def replacing_words(self) -> str:
        """For the reply to a new job, so that no waiting one goes unmentioned."""
        if self.job_due is None:
            return ""
        return f" This replaces the job of {self.name} for {self.home.when(self.job_due)}."

    def wire(self, wiring: Wiring) -> None:
        self.connect(wiring)
        self._controls = wiring.controls
        self._power_w = wiring.optional_sensor(self.power_role, "meter")
        if self.energy_role is not None:
            self._counter_kwh = wiring.optional_sensor(self.energy_role, "meter")
        if self.settings.meter and not self._power_w:
            raise wiring.refuse("meter", "does not measure power. Name a meter, or none.")

    def take_readings(self, hours: float) -> float | None:
        """Returns the energy used since the last time, if that is known."""
        used_kwh = self._count(hours)
        self.observe(hours, used_kwh)
        if self.blind:
            self._doubt = self.blind, self.home.timer_s + _DOUBT_S
        elif self._doubt and self.home.timer_s < self._doubt[1]:
            self.blind = self._doubt[0]
        self._notice_meddling()
        if self.mode != self._last_mode:
            if self.mode == "fault":
                log.warning("%s: %s", self.name, self.blind_words())
            elif self._last_mode == "fault" and not self.blind:
                log.info("%s can be trusted again", self.name)
            self._last_mode = self.mode
            self.home.revision += 1
        return used_kwh

    def release(self) -> None:
        self.use = None
        for control in self._controls:
            control.release()

    def obey(self, command: Command) -> str:
        state = self.state
        if command.name() not in self.takes:
            raise InputError(f"{self.name} takes no {command.name()}, only {listed(self.takes)}.")
        match command:
            case Pause():
                state.paused_until_s = self.home.timer_s + 60 * command.minutes
                state.boost_until_s = 0.0
                return f"{self.name} runs by itself until {self.home.when(state.paused_until_s)}."
            case LeaveOut():
                state.left_out = True
                return f"{self.name} is left to its own controls until you resume it."
            case Resume():
                state.paused_until_s = state.yielding_until_s = state.boost_until_s = 0.0
                state.left_out = state.left_out and command.appliance is None
                return f"{self.name} " + (
                    "is left out." if self.mode == "left_out" else "is back on its plan."
                )
            case CancelJob():
                return self.cancel()
        self.insist_on_control()
        if isinstance(command, QueueJob):
            return self.queue(command)
        assert isinstance(command, Boost)
        words = self.boost(command.minutes)
        state.paused_until_s = state.yielding_until_s = 0.0
        return words

    def insist_on_control(self) -> None:
        if self.mode == "left_out":
            remedy = "Resume it first." if self.settings.managed else "Set managed = true for it."
            raise InputError(f"{self.name} is left out of the scheme. {remedy}")

    def _count(self, hours: float) -> float | None:
        state = self.state
        before_kwh = state.counter_kwh
        state.counter_kwh = counter_kwh = self._counter_kwh.value if self._counter_kwh else None
        move_kwh = None if counter_kwh is None or before_kwh is None else counter_kwh - before_kwh
        if move_kwh is not None and can_count(move_kwh, hours):
            used_kwh = self.metered_sign * move_kwh
        elif self.measured_kw is not None or self.use:
            used_kwh = self.power_kw * hours
        else:
            return None
        state.drawn_kwh += max(used_kwh, 0.0)
        state.delivered_kwh += max(-used_kwh, 0.0)
        return used_kwh

    def _notice_meddling(self) -> None:
        overridden = [c for c in self._controls if c.overridden_at_s is not None]
        if overridden and self.use is not None:
            self.state.yielding_until_s = self.home.timer_s + self.home.yield_s
            self.step_aside()
            self.use = None
            until = self.home.when(self.state.yielding_until_s)
            log.info(
                "%s was switched by someone else, and is left alone until %s", self.name, until
            )
        if self.home.timer_s >= self.state.yielding_until_s:
            for control in overridden:
                control.reclaim()
