"""Heating and cooling: one thermal zone, with an inverter unit or a discrete compressor."""

from collections.abc import Iterator
from datetime import time
from math import ceil, exp
from typing import Annotated, ClassVar, Literal
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import Meta, Struct, field, structs
from numpy.typing import ArrayLike

from device_drivers.capabilities import MODE, SET_POINT_C, SWITCH, TEMPERATURE_C, Mode
from ems_core.arrays import Floats
from ems_core.slots import Horizon, wall_minutes
from ems_daemon.appliances.base.appliance import Appliance, ApplianceSettings, ApplianceState
from ems_daemon.appliances.base.cue import Cue, Use
from ems_daemon.appliances.base.drive import Drive, RunTimer
from ems_daemon.appliances.base.outlook import INSISTING, Outlook, Part
from ems_daemon.appliances.base.wiring import Wiring
from ems_daemon.appliances.habits import covers
from ems_daemon.control.moment import GRACE
from ems_daemon.control.stuck import RoomWatch
from ems_daemon.forecasting.room import Constants, RoomFit
from ems_daemon.owner.status import Ahead, Figure
from ems_daemon.planning.loads.compressor import Compressor, SteppedRoom
from ems_daemon.planning.loads.store import Store

Celsius = Annotated[float, Meta(ge=5, le=40)]

_AWAY_BAND_C = (10.0, 32.0)
_CATCH_UP_H = 1 / 6
"""An inverter makes good a departure from the plan at the pace that would take this long."""
_DIP_K = 0.5
"""How far the room may stray before a unit that starts and stops overrules its plan."""


def cop_at(outdoor_c: ArrayLike, rated_cop: float, heating: bool) -> Floats:
    """Ratings hold at 7 °C for heating and 35 °C for cooling; each harder kelvin costs 2.5%."""
    outdoor_c = np.asarray(outdoor_c, np.float64)
    easier_k = outdoor_c - 7 if heating else 35 - outdoor_c
    cop: Floats = np.maximum(rated_cop * np.clip(1 + 0.025 * easier_k, 0.4, 1.4), 1.0)
    return cop


class Comfort(Struct, frozen=True, kw_only=True):
    """A band that holds between two times on the wall clock, in place of the usual one."""

    start: time
    end: time
    min_temperature_c: Celsius
    max_temperature_c: Celsius

    def __post_init__(self) -> None:
        _check_band(self.min_temperature_c, self.max_temperature_c)


class Hvac(ApplianceSettings, frozen=True, kw_only=True, tag="hvac"):
    thermometer: str | None = None
    unit: str | None = None
    power_kw: Annotated[float, Meta(gt=0, le=50)] = 2.0
    cop: Annotated[float, Meta(ge=1, le=8)] = 3.5
    mode: Literal["auto", "heat", "cool"] = "auto"
    levels: tuple[Annotated[float, Meta(gt=0, le=1)], ...] = ()
    """A compressor's steps, as shares of `power_kw`. An inverter has none."""
    min_on_minutes: Annotated[int, Meta(ge=0, le=240)] = 30
    min_off_minutes: Annotated[int, Meta(ge=0, le=240)] = 30
    capacity_kwh_per_k: Annotated[float, Meta(ge=0.2, le=100)] = 3.0
    loss_kw_per_k: Annotated[float, Meta(ge=0.01, le=3)] = 0.2
    gains_kw: Annotated[float, Meta(ge=0, le=10)] = 0.4
    min_temperature_c: Celsius = 19.0
    max_temperature_c: Celsius = 25.0
    comfort: tuple[Comfort, ...] = ()
    discomfort_per_kh: Annotated[float, Meta(gt=0, le=5)] = 0.5

    def __post_init__(self) -> None:
        _check_band(self.min_temperature_c, self.max_temperature_c)

    def controller(self) -> "type[HvacController]":
        return HvacController

    @property
    def constants(self) -> Constants:
        return Constants(self.capacity_kwh_per_k, self.loss_kw_per_k, self.gains_kw)

    def band_c(self, horizon: Horizon, zone: ZoneInfo) -> tuple[Floats, Floats]:
        """The floor and the ceiling at the end of each slot."""
        minutes = wall_minutes(horizon.window(1), zone)
        floor_c = np.full(horizon.length, self.min_temperature_c, np.float64)
        ceiling_c = np.full(horizon.length, self.max_temperature_c, np.float64)
        for period in self.comfort:
            during = covers(period.start, period.end, minutes)
            floor_c[during], ceiling_c[during] = period.min_temperature_c, period.max_temperature_c
        return floor_c, ceiling_c

    def store(
        self, horizon: Horizon, zone: ZoneInfo, temperature_c: float, outdoor_c: Floats
    ) -> Store:
        """The room, free to be heated or cooled at any power. The level is its temperature."""
        decay = self.loss_kw_per_k * horizon.slot_hours / self.capacity_kwh_per_k
        keep = exp(-decay)
        kelvin_per_kwh = (1 - keep) / decay / self.capacity_kwh_per_k
        floor_c, ceiling_c = self.band_c(horizon, zone)
        full_kwh = self.power_kw * horizon.slot_hours
        return Store.one(
            horizon.length,
            start=temperature_c,
            keep=keep,
            drift=(1 - keep) * (outdoor_c + self.gains_kw / self.loss_kw_per_k),
            raise_kwh=full_kwh * (self.mode != "cool"),
            raise_gain=kelvin_per_kwh * cop_at(outdoor_c, self.cop, heating=True),
            lower_kwh=full_kwh * (self.mode != "heat"),
            lower_gain=kelvin_per_kwh * cop_at(outdoor_c, self.cop, heating=False),
            floor=floor_c,
            ceiling=ceiling_c,
            penalty=self.discomfort_per_kh * horizon.slot_hours,
        )

    def compressor(self, slot_minutes: int, running: bool, for_minutes: float) -> Compressor:
        """The unit as it stands after running, or resting, for so long."""
        least_minutes = self.min_on_minutes if running else self.min_off_minutes
        return Compressor.one(
            self.levels,
            min_on=ceil(self.min_on_minutes / slot_minutes),
            min_off=ceil(self.min_off_minutes / slot_minutes),
            running=running,
            held_slots=ceil(max(least_minutes - for_minutes, 0) / slot_minutes),
        )

    def load(
        self, room: Store, slot_minutes: int, running: bool, for_minutes: float
    ) -> Store | SteppedRoom:
        if not self.levels:
            return room.directed()
        return SteppedRoom(room.directed(), self.compressor(slot_minutes, running, for_minutes))


class HvacState(ApplianceState, kw_only=True):
    temperature_c: float = 21.0
    timer: RunTimer = field(default_factory=RunTimer)
    heating: bool = True
    correcting: int = 0
    """1 while it overrules the plan because the room is too cold, and -1 while too warm."""
    fit: RoomFit = field(default_factory=RoomFit)


class HvacController(Appliance[Hvac, HvacState]):
    state_type = HvacState
    rank = 20
    assumable: ClassVar = {"temperature_c": Annotated[float, Meta(gt=-30, lt=60)]}
    _learned: tuple[int, Hvac] | None = None

    @property
    def model(self) -> Hvac:
        """The settings, with the thermal constants that have been learned."""
        hvac, fit = self.settings, self.state.fit
        if not self.home.learning:
            return hvac
        if self._learned is None or self._learned[0] != fit.samples:
            learned = fit.constants(hvac.constants)
            self._learned = fit.samples, structs.replace(hvac, **learned._asdict())
        return self._learned[1]

    def connect(self, wiring: Wiring) -> None:
        hvac = self.settings
        self._thermometer = wiring.sensor(TEMPERATURE_C, "thermometer")
        self._watch = RoomWatch(self.model.constants)
        self._mode = wiring.optional_control(MODE, "unit")
        self._set_point = None
        if wiring.offers(SWITCH, "unit"):
            self._set_point = wiring.optional_control(SET_POINT_C, "unit")
        self._drive = Drive(
            wiring,
            "unit",
            self.state.timer,
            rated_kw=hvac.power_kw,
            levels=hvac.levels,
            min_on_minutes=hvac.min_on_minutes,
            min_off_minutes=hvac.min_off_minutes,
            self_regulating=self._set_point is not None,
            may_block=True,
        )
        if self._mode is None and hvac.mode == "auto":
            raise wiring.refuse("unit", 'cannot change mode. Set mode = "heat" or "cool".')
        self.blind = "temperature"

    def observe(self, hours: float, used_kwh: float | None) -> None:
        state, home = self.state, self.home
        now_c, was_blind = self._thermometer.value, self.blind
        if self.use is None:
            self._drive.watch(self.measured_kw, home.timer_s)
        if now_c is None or not -30 < now_c < 60 or self._stuck(now_c, hours, used_kwh):
            self.blind = "temperature"
            return
        if hours and not was_blind and home.learning and home.outdoor_c is not None:
            self._learn(hours, used_kwh, now_c, home.outdoor_c)
        self.blind, state.temperature_c = None, now_c

    def part(self, outlook: Outlook) -> Part:
        model, horizon = self.model, outlook.horizon
        start_c = self.state.temperature_c + outlook.change_before(self.name)
        room = model.store(horizon, self.home.zone, start_c, outlook.outdoor_c)
        floor_c, ceiling_c = room.floor[0], room.ceiling[0]
        if not self.in_charge:
            return Part.left_alone(room, floor_c, ceiling_c, horizon.slot_hours)
        boosted = slice(self.boosted_slots(outlook))
        middle_c = (floor_c[boosted] + ceiling_c[boosted]) / 2
        floor_c[outlook.away], ceiling_c[outlook.away] = _AWAY_BAND_C
        floor_c[boosted], ceiling_c[boosted] = middle_c - _DIP_K, middle_c + _DIP_K
        room.penalty[0, boosted] = INSISTING
        load = model.load(room, horizon.slot_minutes, *self._running_at_start(outlook))
        return Part.of_store(self.name, room, horizon.slot_hours, load)

    async def act(self, cue: Cue) -> Use:
        state, now_s = self.state, self.home.timer_s
        low_c, high_c = self._bounds_c(cue)
        push_kw = self._corrected_kw(cue.course.push_kw, low_c, high_c)
        if self.settings.mode != "auto":
            state.heating = self.settings.mode == "heat"
        elif push_kw and (self._drive.modulates or not state.timer.running):
            state.heating = push_kw > 0  # a compressor stops before it reverses
        use = self._drive.run(push_kw if state.heating else -push_kw, cue, now_s)
        if self._mode and use.now_kw:
            self._mode.want(Mode.HEAT if state.heating else Mode.COOL)
        if self._set_point and use.now_kw:
            end_c = cue.course.first_level + cue.course.level_change
            self._set_point.want(max(end_c, low_c) if state.heating else min(end_c, high_c))
        return use

    def step_aside(self) -> None:
        """Whoever holds the remote control wants the unit as it now is, not as we found it."""
        if self._set_point is None:
            self.release()

    def explain(self, ahead: Ahead) -> str:
        if not (self.use and self.use.now_kw):
            return self.waiting_words("Runs", ahead)
        doing = "Heating" if self.state.heating else "Cooling"
        return f"{doing} to keep the room comfortable." if self.state.correcting else f"{doing}."

    def essentials(self) -> object:
        return self._drive.essentials()

    def figures(self) -> Iterator[Figure]:
        model = self.model
        yield Figure(
            "temperature_c", "Room", None if self.blind else self.state.temperature_c, "°C"
        )
        if model != self.settings:
            yield Figure(
                "capacity_kwh_per_k", "Learned heat capacity", model.capacity_kwh_per_k, "kWh/K"
            )
            yield Figure("loss_kw_per_k", "Learned heat loss", model.loss_kw_per_k, "kW/K")

    def _learn(self, hours: float, used_kwh: float | None, now_c: float, outdoor_c: float) -> None:
        hvac, before_c = self.settings, self.state.temperature_c
        guessed = self.measured_kw is None and self._set_point is not None
        either_way = self.use is None and hvac.mode == "auto" and self.state.timer.running
        if used_kwh is None or guessed or either_way:
            return
        heat_kwh = self._heat_kwh(used_kwh, outdoor_c)
        self.state.fit.add(hours, now_c - before_c, heat_kwh, outdoor_c - (now_c + before_c) / 2)

    def _stuck(self, now_c: float, hours: float, used_kwh: float | None) -> bool:
        """Believed, a stuck reading would heat the room without end, or let it freeze."""
        home = self.home
        if now_c != self._watch.reading_c:
            self._watch.moved(now_c, self.model.constants)
        elif self.use is not None:
            outdoor_c = home.usual_outdoor_c if home.outdoor_c is None else home.outdoor_c
            self._watch.stood(hours, self._heat_kwh(used_kwh or 0.0, outdoor_c), outdoor_c - now_c)
        return self._watch.stuck

    def _heat_kwh(self, used_kwh: float, outdoor_c: float) -> float:
        """Negative for cooling."""
        hvac = self.settings
        heating = self.state.heating if hvac.mode == "auto" else hvac.mode == "heat"
        return used_kwh * float(cop_at(outdoor_c, hvac.cop, heating)) * (1 if heating else -1)

    def _running_at_start(self, outlook: Outlook) -> tuple[bool, float]:
        """Whether the unit will be running as the horizon starts, and for how many minutes."""
        timer, start = self.state.timer, outlook.horizon.start
        running, since = timer.running, self.home.moment.instant_of(timer.since_s)
        course = outlook.course_before(self.name)
        about_to_switch = outlook.before and outlook.now < outlook.before.horizon.start + GRACE
        if course and about_to_switch and bool(course.push_kw) != running:
            running, since = not running, outlook.now
        # A run that began a little behind its slot also ends a little behind one.
        return running, (start - since + GRACE).total_seconds() / 60

    def _bounds_c(self, cue: Cue) -> tuple[float, float]:
        """The band, widened where the plan has chosen to leave it."""
        floor_c, ceiling_c = (float(c[0]) for c in self.settings.band_c(cue.slot, self.home.zone))
        if self.mode == "boost":
            middle_c = (floor_c + ceiling_c) / 2
            return middle_c - _DIP_K, middle_c + _DIP_K
        if self.home.away_until and cue.slot.end < self.home.away_until:
            floor_c, ceiling_c = _AWAY_BAND_C
        return min(floor_c, cue.planned_level), max(ceiling_c, cue.planned_level)

    def _corrected_kw(self, push_kw: float, low_c: float, high_c: float) -> float:
        """The planned power, positive for heating, unless the room has strayed from its bounds."""
        state, model = self.state, self.model
        short_k = min(max(state.temperature_c, low_c), high_c) - state.temperature_c
        way = int(np.sign(short_k))
        state.correcting = way if abs(short_k) > _DIP_K or way == state.correcting else 0
        if self._drive.modulates:
            hours = max(_CATCH_UP_H, self.home.cycle_s / 1800)
            return push_kw + short_k * model.capacity_kwh_per_k / hours / model.cop
        if not state.correcting:
            return push_kw
        return 0.0 if push_kw * way < 0 else way * model.power_kw


def _check_band(floor_c: float, ceiling_c: float) -> None:
    if floor_c >= ceiling_c:
        raise ValueError("min_temperature_c must be below max_temperature_c")
