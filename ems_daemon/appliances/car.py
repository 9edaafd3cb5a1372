"""An electric car: energy wanted by a departure, taken while it is plugged in."""

import logging
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from math import ceil, floor
from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta, Struct, structs

from device_drivers.capabilities import CAR_PLUGGED_IN, CHARGING_CURRENT_A
from ems_core.errors import InputError
from ems_core.slots import Horizon, next_on_the_wall, slot_holding
from ems_daemon.appliances.base.appliance import Appliance, ApplianceSettings, ApplianceState
from ems_daemon.appliances.base.cue import Cue, Use
from ems_daemon.appliances.base.jobs import FURTHEST
from ems_daemon.appliances.base.outlook import INSISTING, Outlook, Part
from ems_daemon.appliances.base.wiring import Wiring
from ems_daemon.control.household import Household
from ems_daemon.control.moment import GRACE
from ems_daemon.control.pace import Pace
from ems_daemon.owner.commands import Boost, CancelJob, QueueJob, instant_from
from ems_daemon.owner.status import Ahead, Figure
from ems_daemon.planning.loads.store import Store

log = logging.getLogger(__name__)

_ENOUGH_KWH = 0.01
_FULL_AFTER_H = 0.25
"""A car that takes nothing for so long, though it may, is full."""


class Stay(Struct, frozen=True):
    """One time at the wallbox, and the energy still wanted from it."""

    plugged_in: datetime
    departure: datetime
    wanted_kwh: float


class Car(ApplianceSettings, frozen=True, kw_only=True, tag="car"):
    phases: Annotated[int, Meta(ge=1, le=3)] = 1
    voltage_v: Annotated[float, Meta(ge=100, le=260)] = 230.0
    min_current_a: Annotated[float, Meta(gt=0, le=63)] = 6.0
    max_current_a: Annotated[float, Meta(gt=0, le=63)] = 16.0
    usual_kwh: Annotated[float, Meta(ge=0, le=300)] = 12.0
    ready_by: time = time(7)
    """These two hold whenever it is plugged in with no job of its own."""
    usual_arrival: time | None = None
    """If given, plans count on the car before it has come."""

    def __post_init__(self) -> None:
        if self.min_current_a > self.max_current_a:
            raise ValueError("min_current_a must not be above max_current_a")

    def controller(self) -> "type[CarController]":
        return CarController

    def power_kw(self, current_a: float) -> float:
        return self.phases * self.voltage_v * current_a / 1000

    def store(self, horizon: Horizon, stays: Sequence[Stay]) -> Store:
        """The level is minus the energy still wanted. Only whole slots of a stay are counted on.

        Less than the least current's worth is taken at that current, for part of the slot.
        """
        drift, raise_kwh, penalty = np.zeros((3, horizon.length))
        for stay in stays:
            first, end = (
                max(horizon.first_from(stay.plugged_in), 0),
                horizon.index_of(stay.departure),
            )
            if first < min(end, horizon.length):
                drift[first] -= stay.wanted_kwh
                raise_kwh[first:end] = self.power_kw(self.max_current_a) * horizon.slot_hours
                penalty[end - 1 : end] = INSISTING
        return Store.one(
            horizon.length,
            start=0.0,
            highest=0.0,
            drift=drift,
            raise_kwh=raise_kwh,
            floor=0.0,
            penalty=penalty,
            worth_kwh=1.0,
        )


class CarState(ApplianceState, kw_only=True):
    plugged_in: bool = False
    wanted_kwh: float = 0.0
    departure: datetime | None = None
    """Set from when the car is plugged in, or a job is queued for it, until it leaves."""
    refused_hours: float = 0.0


class CarController(Appliance[Car, CarState]):
    state_type = CarState
    rank = 40
    commands = (QueueJob, CancelJob, Boost)
    job_fields = ("energy_kwh",)
    assumable: ClassVar = {"plugged_in": bool, "wanted_kwh": Annotated[float, Meta(ge=0, le=300)]}
    _misfit: str | None = None
    """How the settings promise more than the wallbox can be set to."""

    def __init__(self, name: str, settings: Car, state: CarState, home: Household) -> None:
        super().__init__(name, settings, state, home)
        self._pace = Pace(name)

    def connect(self, wiring: Wiring) -> None:
        self._plugged_in = wiring.sensor(CAR_PLUGGED_IN)
        self._current_a = wiring.control(CHARGING_CURRENT_A)
        car, most_a = self.settings, self._current_a.highest
        if car.max_current_a > most_a:
            least_a = min(car.min_current_a, most_a)
            self.settings = structs.replace(car, min_current_a=least_a, max_current_a=most_a)
            self._misfit = (
                f"its wallbox gives {most_a:g} A at most, so charges are planned at that. "
                f"Set max_current_a = {most_a:g}."
            )
            log.warning("%s: %s", self.name, self._misfit)

    def observe(self, hours: float, used_kwh: float | None) -> None:
        state, plugged_in = self.state, self._plugged_in.value
        self.blind = "plug state" if plugged_in is None else None
        if not state.plugged_in and state.departure and state.departure <= self.home.now:
            state.wanted_kwh, state.departure = 0.0, None  # it never came for its job
        if state.plugged_in:
            offered_kw = self.settings.power_kw(self._current_a.value or 0.0)
            self._pace.watch(hours, offered_kw, self.measured_kw)
            state.wanted_kwh = max(state.wanted_kwh - (used_kwh or 0.0), 0.0)
            refusing = self.use and self.use.now_kw and self.power_kw < 0.05
            state.refused_hours = state.refused_hours + hours if refusing else 0.0
            if state.refused_hours >= _FULL_AFTER_H and state.wanted_kwh:
                state.wanted_kwh = 0.0
                self.home.revision += 1
        if plugged_in is None or plugged_in == state.plugged_in:
            return
        state.plugged_in = plugged_in
        self.home.revision += 1
        if not plugged_in:
            state.wanted_kwh, state.departure, state.boost_until_s = 0.0, None, 0.0
            self._pace.car_left()
        elif state.departure is None:
            stay = self._usual_stay(self.home.now)
            state.wanted_kwh, state.departure = stay.wanted_kwh, stay.departure

    def part(self, outlook: Outlook) -> Part:
        horizon = outlook.horizon
        store = self.settings.store(horizon, self._stays(outlook))
        if not self.in_charge or (self.mode == "boost" and self.state.plugged_in):
            return Part.left_alone(store, 0.0, 0.0, horizon.slot_hours)
        return Part.of_store(self.name, store, horizon.slot_hours)

    async def act(self, cue: Cue) -> Use:
        car, use = self.settings, Use.steady(0.0)
        least_kw, most_kw = car.power_kw(car.min_current_a), car.power_kw(car.max_current_a)
        if self.state.plugged_in and (self.mode == "boost" or self._pressed(cue)):
            use = Use.steady(most_kw)
        elif self.state.plugged_in and self.state.wanted_kwh > _ENOUGH_KWH:
            use = cue.pulsed(min(cue.course.push_kw, most_kw), least_kw)
        tenths_per_kw = 10 / car.power_kw(1.0)
        tenths = ceil(use.now_kw * tenths_per_kw - 1e-6)
        if use.now_kw > cue.headroom_kw:
            tenths = floor(cue.headroom_kw * tenths_per_kw)
        current_a = tenths / 10 if tenths / 10 >= car.min_current_a else 0.0
        self._current_a.want(current_a)
        now_kw = car.power_kw(current_a)
        return Use(now_kw, now_kw if use.now_kw == use.mean_kw else use.mean_kw)

    def queue(self, command: QueueJob) -> str:
        state, home = self.state, self.home
        if command.then or command.after:
            raise InputError(f"{self.name}: a car's job has only a time and an energy.")
        if command.by:
            departure = instant_from(command.by, home.now, home.zone, "by")
        elif state.departure and state.departure > home.now:
            departure = state.departure
        else:
            departure = next_on_the_wall(home.now, self.settings.ready_by, home.zone)
        if not home.now < departure <= home.now + FURTHEST:
            raise InputError(f"by: {home.when(departure)} is not within the coming week.")
        replaced = self.replacing_words()
        state.departure, state.refused_hours = departure, 0.0
        state.wanted_kwh = command.energy_kwh or state.wanted_kwh or self.settings.usual_kwh
        words = f"{self.name} will take {state.wanted_kwh:.1f} kWh by {home.when(departure)}."
        return next((f"{self.name}: {fault}" for fault in self._lateness()), words) + replaced

    def cancel(self) -> str:
        self.state.wanted_kwh = self.state.boost_until_s = 0.0
        if not self.state.plugged_in:
            self.state.departure = None
        return f"{self.name} will not be charged until it is next plugged in."

    def explain(self, ahead: Ahead) -> str:
        state = self.state
        if not state.plugged_in:
            return "Not plugged in."
        if self.use and self.use.now_kw:
            doing = "Charging."
        elif state.wanted_kwh > _ENOUGH_KWH:
            doing = self.waiting_words("Charges", ahead)
        else:
            return "Charged."
        return f"{doing} Ready by {self.home.when(state.departure)}." if state.departure else doing

    @property
    def job_due(self) -> datetime | None:
        return self.state.departure if self.state.wanted_kwh > _ENOUGH_KWH else None

    def figures(self) -> Iterator[Figure]:
        yield Figure("wanted_kwh", "Still to charge", self.state.wanted_kwh, "kWh")

    def faults(self) -> Iterator[str]:
        yield from filter(None, [self._misfit, self._pace.fault])
        yield from self._lateness()

    def _lateness(self) -> Iterator[str]:
        state = self.state
        if state.departure and state.departure > self.home.now:
            short_kwh = state.wanted_kwh - self._possible_kwh(self.home.now, state.departure)
            if short_kwh > 0.5:
                yield f"it cannot be fully charged by {self.home.when(state.departure)}."

    def _possible_kwh(self, start: datetime, end: datetime) -> float:
        most_kw = self.settings.power_kw(self.settings.max_current_a)
        return most_kw * max((end - start).total_seconds(), 0.0) / 3600

    def _pressed(self, cue: Cue) -> bool:
        """Whether following the plan to the end of this slot would leave too little time."""
        state, now = self.state, self.home.now
        if state.departure is None or state.wanted_kwh <= _ENOUGH_KWH:
            return False
        soon = now + timedelta(seconds=cue.hold_s)
        planned_kwh = cue.course.push_kw * (cue.slot.end - now).total_seconds() / 3600
        by_plan_kwh = planned_kwh + self._possible_kwh(cue.slot.end, state.departure)
        behind = state.departure < cue.slot.end or by_plan_kwh < state.wanted_kwh - _ENOUGH_KWH
        return behind and self._possible_kwh(soon + GRACE, state.departure) < state.wanted_kwh

    def _usual_stay(self, arrival: datetime) -> Stay:
        if given := self.home.given.get(self.name):
            stays: Sequence[Stay] = given(Horizon(slot_holding(arrival, 30)))
            coming = (stay for stay in stays if stay.departure > arrival)
            return next(coming, Stay(arrival, arrival, 0.0))
        car = self.settings
        return Stay(arrival, next_on_the_wall(arrival, car.ready_by, self.home.zone), car.usual_kwh)

    def _stays(self, outlook: Outlook) -> list[Stay]:
        """The present stay as it will stand when the horizon starts, and those expected after."""
        state, home, horizon = self.state, self.home, outlook.horizon
        stays, free_from = [], home.now
        if state.plugged_in:
            usual = self._usual_stay(home.now)
            free_from = state.departure or usual.departure
            course, before = outlook.course_before(self.name), outlook.before
            coming_kwh = (
                course.energy_kwh[0] * (1 - before.progress(home.now)) if course and before else 0
            )
            wanted_kwh = max(state.wanted_kwh - coming_kwh, 0.0)
            stays.append(Stay(min(home.now, horizon.start), free_from, wanted_kwh))
        if given := home.given.get(self.name):
            stays += [stay for stay in given(horizon) if stay.plugged_in >= free_from]
        elif self.settings.usual_arrival and not home.away:
            arrival = next_on_the_wall(free_from, self.settings.usual_arrival, home.zone)
            ordered = None if state.plugged_in else state.departure
            stays.append(
                Stay(arrival, ordered, state.wanted_kwh) if ordered else self._usual_stay(arrival)
            )
        return stays
