"""Washers, dryers and dishwashers: a program that, once started, runs through its profile."""

import logging
from collections.abc import Iterator
from datetime import datetime, timedelta
from math import ceil
from typing import Annotated, Self

import numpy as np
from msgspec import Meta

from device_drivers.capabilities import PROGRAM_RUNNING, PROGRAM_START, SWITCH
from ems_core.arrays import Floats
from ems_core.slots import Horizon
from ems_daemon.appliances.base.cue import Cue, Use
from ems_daemon.appliances.base.job_taker import JobSettings, JobTaker
from ems_daemon.appliances.base.jobs import Job
from ems_daemon.appliances.base.outlook import Outlook, Part, rounded
from ems_daemon.appliances.base.wiring import Wiring
from ems_daemon.control.moment import GRACE
from ems_daemon.control.schedule import Course
from ems_daemon.owner.status import Ahead
from ems_daemon.planning.loads.chain import Chain, Run
from ems_daemon.planning.problem import Plan

log = logging.getLogger(__name__)

Profile = Annotated[
    tuple[Annotated[float, Meta(ge=0, le=20)], ...], Meta(min_length=1, max_length=96)
]


class Program(JobSettings, frozen=True, kw_only=True):
    profile_kw: Profile
    step_minutes: Annotated[int, Meta(ge=1, le=120)] = 15
    switch: str | None = None
    """A relay in its supply, for a machine with no start button of its own on the bus."""
    idle_w: Annotated[float, Meta(gt=0, le=500)] = 10.0

    def controller(self) -> "type[ProgramController]":
        return ProgramController

    @property
    def minutes(self) -> int:
        return self.step_minutes * len(self.profile_kw)

    def profile_kwh(self, slot_minutes: int, run_minutes: float = 0.0) -> Floats:
        """Energy in each slot from now on, for a program that has run for so long."""
        steps = self.step_minutes * np.arange(len(self.profile_kw) + 1)
        so_far_kwh = np.cumsum([0.0, *self.profile_kw]) * self.step_minutes / 60
        slots = ceil(max(self.minutes - run_minutes, 0) / slot_minutes)
        edges = run_minutes + slot_minutes * np.arange(slots + 1)
        energy_kwh: Floats = np.diff(np.interp(edges, steps, so_far_kwh))
        return energy_kwh

    def run(self, horizon: Horizon, start_after: datetime, finish_by: datetime) -> Run:
        """Programs start when a slot does."""
        minutes_left = (finish_by - horizon.start_of(0)).total_seconds() / 60
        return Run(
            self.profile_kwh(horizon.slot_minutes),
            earliest=max(horizon.first_from(start_after), 0),
            latest=int((minutes_left - self.minutes) // horizon.slot_minutes),
            longest_wait=self.longest_wait_minutes // horizon.slot_minutes,
        )


class Washer(Program, frozen=True, kw_only=True, tag="washer"):
    profile_kw: Profile = (0.3, 2.0, 0.5, 0.2, 0.2, 0.5)


class Dryer(Program, frozen=True, kw_only=True, tag="dryer"):
    profile_kw: Profile = (2.2, 2.2, 2.2, 2.0, 1.4, 0.4)


class Dishwasher(Program, frozen=True, kw_only=True, tag="dishwasher"):
    profile_kw: Profile = (0.2, 1.8, 0.4, 0.1, 0.1, 1.6, 0.2, 0.05)


class ProgramController(JobTaker[Program]):
    """The first program of a chain puts the whole chain into the problem."""

    rank = 10

    def connect(self, wiring: Wiring) -> None:
        by_relay = self.settings.switch or not wiring.offers(PROGRAM_START)
        self._switch = wiring.control(SWITCH, "switch") if by_relay else None
        self._button = None if by_relay else wiring.button(PROGRAM_START)
        self._running = wiring.optional_sensor(PROGRAM_RUNNING)

    def observe(self, hours: float, used_kwh: float | None) -> None:
        state, home, program = self.state, self.home, self.settings
        running = self._running.value if self._running else None
        if self._running is None and self.measured_kw is not None:
            running = 1000 * self.measured_kw > program.idle_w
        if self._switch and state.job and self._switch.value is False:
            state.job.held_off, running = True, False
        self.blind = "answer" if running is None and self._running else None
        if state.cycle and state.cycle.seen_s and not hours:
            state.cycle.seen_s = home.timer_s  # after a power cut it may yet resume
        to_be_held = self._switch and state.job and not state.job.held_off and self.in_charge
        if running and state.cycle is None and not to_be_held:
            log.info("%s was started by hand", self.name)
            self.begin(pressed=self._presses)
        if state.cycle and state.follow_cycle(
            running, home.timer_s, 60 * program.minutes, exact=self._running is not None
        ):
            log.info(
                "%s has %s", self.name, "finished" if not state.failed_starts else "not started"
            )
            if state.job and state.failed_starts:
                state.job.start_by = home.now
                home.revision += 1
        self.queue_routines()

    def part(self, outlook: Outlook) -> Part:
        horizon, name, job = outlook.horizon, self.name, self.state.job
        fixed_kwh = np.zeros(horizon.length)
        if self.state.cycle:
            run_s = self.home.moment.timer_at(horizon.start) - self.state.cycle.started_s
            rest_kwh = self.settings.profile_kwh(horizon.slot_minutes, max(run_s, 0) / 60)
            fixed_kwh[: len(rest_kwh)] = rest_kwh[: horizon.length]
        members = self.chain()
        if job is None or not members[0].in_charge:
            return Part(fixed_kwh=fixed_kwh, course=lambda _: Course(rounded(fixed_kwh)))
        chain = Chain.one([member._run(outlook) for member in members])
        head, place, ticket = members[0].name, members.index(self), job.ticket

        def course(plan: Plan) -> Course:
            starts = plan.loads[head].choice[0]
            energy_kwh = fixed_kwh + chain.energy_by_program(0, starts, horizon.length)[place]
            start = horizon.start_of(int(starts[place]))
            return Course(rounded(energy_kwh), start=start, ticket=ticket)

        return Part(fixed_kwh=fixed_kwh, load=chain if head == name else None, course=course)

    def firm_use(self, course: Course) -> Use:
        """A program draws in bursts, so the others leave room for the step that it is in."""
        if self.state.cycle is None:
            return Use.steady(self.power_kw)
        program = self.settings
        step = int((self.home.timer_s - self.state.cycle.started_s) / 60 / program.step_minutes)
        step_kw = program.profile_kw[step] if step < len(program.profile_kw) else 0.0
        return Use.steady(max(step_kw, self.measured_kw or 0.0))

    async def act(self, cue: Cue) -> Use:
        state = self.state
        if state.job and self.may_start(state.job) and self._wants_to_start(state.job, cue):
            log.info("Starting %s", self.name)
            self.begin(pressed=self._presses)
            self.home.save()  # first, so that no crash can lead to a second start
            if self._button:
                await self._button.press()
        if self._switch and (state.job or state.cycle):
            self._switch.want(state.cycle is not None)
        elif self._switch:
            self._switch.release()
        if state.cycle is None:
            return self.firm_use(cue.course)
        left_minutes = max((cue.slot.end - self.home.now).total_seconds() / 60, 1.0)
        run_minutes = (self.home.timer_s - state.cycle.started_s) / 60
        rest_kwh = self.settings.profile_kwh(ceil(left_minutes), run_minutes)[:1].sum()
        return Use(self.firm_use(cue.course).now_kw, 60 * float(rest_kwh) / ceil(left_minutes))

    def take(self, after: datetime, by: datetime, leader: Self | None) -> None:
        cycle = self.state.cycle
        if self.settings.switch and cycle and cycle.just_switched_on(self.home.timer_s):
            self.state.cycle = None  # the owner has just set it going, for the relay to hold
        super().take(after, by, leader)

    def cancel(self) -> str:
        powered = " With its power back, it may start by itself." if self.settings.switch else ""
        return super().cancel() + powered

    def explain(self, ahead: Ahead) -> str:
        state, when = self.state, self.home.when
        if state.cycle:
            return f"Running until about {when(self.free_at())}."
        if state.job is None:
            return "No job is queued."
        leader = self.leader()
        after = f"Follows {leader.name}. " if leader else ""
        starts = self.waiting_words("Starts", ahead) if ahead.start else "Not yet in the plan."
        return f"{after}{starts} Done by {when(state.job.finish_by)}."

    def essentials(self) -> object:
        job, cycle = self.state.job, self.state.cycle
        return job and job.held_off, cycle and (cycle.started_s, cycle.seen_s is None)

    def faults(self) -> Iterator[str]:
        if self.state.failed_starts and not self.home.dry_run:
            yield "it was not seen to start. Check its door, and that a program is set."
        yield from self.lateness()

    @property
    def _presses(self) -> bool:
        return not (self._switch or self.home.dry_run)

    def _run(self, outlook: Outlook) -> Run:
        job, horizon, before = self.state.job, outlook.horizon, outlook.course_before(self.name)
        assert job is not None
        run = self.settings.run(
            horizon, max(job.start_after, self.free_at() - GRACE), job.finish_by
        )
        if before and before.ticket == job.ticket and before.start == horizon.start_of(-1):
            return run._replace(earliest=-1, latest=-1)  # it is about to start, or being started
        # Starts long after the horizon all look alike, and would only swell the model.
        latest = min(run.latest, run.earliest + 2 * horizon.length)
        if job.start_by:
            latest = min(latest, horizon.index_of(job.start_by))
        return run._replace(latest=latest)

    def _wants_to_start(self, job: Job, cue: Cue) -> bool:
        """By its plan, within the import limit; or whatever they say, if it would else be late."""
        now, last = self.home.now, min(self.last_start(job), job.start_by or job.finish_by)
        planned = cue.course.start if cue.course.ticket == job.ticket else None
        if now + timedelta(seconds=cue.hold_s) > last:
            return True
        fits = max(self.settings.profile_kw) <= cue.headroom_kw
        return fits and planned is not None and planned <= cue.slot.start
