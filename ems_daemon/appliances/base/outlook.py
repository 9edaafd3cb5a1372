"""What an appliance is told when a problem is frozen, and what it adds to that problem."""

from collections.abc import Callable
from datetime import datetime

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from ems_core.arrays import Bools, Floats
from ems_core.slots import Horizon
from ems_daemon.control.schedule import Course, Schedule
from ems_daemon.planning.loads.load import Load
from ems_daemon.planning.loads.store import Store
from ems_daemon.planning.problem import Plan

INSISTING = 50.0
"""The penalty on each unit short of a floor that must be met: above the price cap of any market."""


class Outlook(Struct, frozen=True, kw_only=True):
    horizon: Horizon
    now: datetime
    outdoor_c: Floats
    away: Bools
    """For each slot, whether the household is still away when it ends."""
    before: Schedule | None
    """What runs until the horizon starts."""

    def course_before(self, name: str) -> Course | None:
        return self.before.courses.get(name) if self.before else None

    def change_before(self, name: str) -> float:
        """By how much a store's level is still planned to move before the horizon starts."""
        course = self.course_before(name)
        if not (self.before and course):
            return 0.0
        return course.level_change * (1 - self.before.progress(self.now))


class Part(Struct, frozen=True, kw_only=True):
    """`course` reads the appliance's share out of a plan. It sees only what was frozen with it."""

    course: Callable[[Plan], Course]
    load: Load | None = None
    fixed_kwh: Floats | float = 0.0
    solar_kwh: Floats | float = 0.0

    @classmethod
    def of_store(cls, name: str, store: Store, hours: float, load: Load | None = None) -> "Part":
        """A store for the planner to fill. `load` is the same with further constraints."""
        return cls(
            load=load or store,
            course=lambda plan: _store_course(store, plan.loads[name].choice[0], hours),
        )

    @classmethod
    def left_alone(cls, store: Store, low: ArrayLike, high: ArrayLike, hours: float) -> "Part":
        """A store whose own controls keep it between two levels: fixed load to the planner."""
        push_kwh, level = np.zeros(store.drift.shape[1]), store.start
        lows, highs = np.broadcast_arrays(low, high, push_kwh)[:2]
        for slot in range(len(push_kwh)):
            push = store.push_to(slot, level, lows[slot], highs[slot])
            push_kwh[slot], level = push[0], store.step(slot, level, push)
        course = _store_course(store, push_kwh, hours)
        return cls(fixed_kwh=np.array(course.energy_kwh), course=lambda _: course)


def rounded(values: Floats) -> tuple[float, ...]:
    """Short enough to save and to show."""
    return tuple((np.round(values, 6) + 0.0).tolist())


def _store_course(store: Store, push_kwh: Floats, hours: float) -> Course:
    lowered_kwh = (-push_kwh).clip(0) * np.sign(store.lower_kwh[0])
    level = store.step(0, store.start, push_kwh[:1])
    return Course(
        rounded(push_kwh.clip(0) + lowered_kwh),
        push_kw=round(float(push_kwh[0]) / hours, 6),
        first_level=float(store.start[0]),
        level_change=float(level[0] - store.start[0]),
    )
