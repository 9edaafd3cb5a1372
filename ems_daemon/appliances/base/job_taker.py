"""An appliance whose jobs wait in line: each by its deadline, and some behind another's."""

import logging
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Annotated, Self, TypeVar

from msgspec import Meta

from ems_core.errors import InputError
from ems_core.text import quoted, suggestion
from ems_daemon.appliances.base.appliance import Appliance, ApplianceSettings
from ems_daemon.appliances.base.jobs import Cycle, Job, JobState, Routine, window_of
from ems_daemon.control.moment import GRACE
from ems_daemon.owner.commands import Boost, CancelJob, QueueJob

log = logging.getLogger(__name__)


class JobSettings(ApplianceSettings, frozen=True, kw_only=True):
    follows: str | None = None
    """The appliance whose program this one follows, within `longest_wait_minutes`."""
    longest_wait_minutes: Annotated[int, Meta(ge=0, le=1440)] = 120
    routines: tuple[Routine, ...] = ()

    @property
    def minutes(self) -> int:
        """How long one job runs."""
        raise NotImplementedError


S = TypeVar("S", bound=JobSettings)


class JobTaker(Appliance[S, JobState]):
    """It keeps the jobs and their order. A kind plans them, and runs the machine."""

    state_type = JobState
    commands = (QueueJob, CancelJob, Boost)
    job_fields = ("after", "then")

    def check(self) -> None:
        named = [self.settings.follows, *(n for r in self.settings.routines for n in r.then)]
        for name in filter(None, named):
            self._peer(name, f"appliances.{self.name}")

    def queue(self, command: QueueJob) -> str:
        home = self.home
        if command.energy_kwh is not None:
            raise InputError(f"{self.name}: a program's energy is fixed. Give only times.")
        members = [self, *(self._peer(name, "then") for name in command.then)]
        if len(set(members)) < len(members):
            raise InputError("then: an appliance comes twice. Name each once.")
        for member in members:
            member.insist_on_control()
        start_after, finish_by = window_of(command, home)
        ahead = self._peer(self.settings.follows, "follows") if self.settings.follows else None
        if ahead and (
            set(ahead.chain()) & set(members) or not (ahead.state.job or ahead.state.cycle)
        ):
            ahead = None
        replaced = "".join(member.replacing_words() for member in members)
        for member in members:
            member.take(start_after, finish_by, ahead)
            ahead = member
        names = ", then ".join(member.name for member in members)
        words = f"Queued {names}, to be done by {home.when(finish_by)}.{replaced}"
        return words + "".join(f" But {fault}" for fault in self.lateness())

    def cancel(self) -> str:
        if self.state.job is None:
            running = " It is running: stop it at the machine." if self.state.cycle else ""
            raise InputError(f"{self.name} has no job waiting.{running}")
        members = self.chain()
        members = members[members.index(self) :]
        for member in members:
            member.state.job, member.state.failed_starts = None, 0
        return f"Cancelled {' and '.join(member.name for member in members)}."

    def boost(self, minutes: int) -> str:
        if self.state.job is None:
            raise InputError(f"{self.name} has no job waiting. Queue one first.")
        self.state.job.start_after = self.state.job.start_by = self.home.now
        return f"{self.name} starts as soon as it can."

    @property
    def job_due(self) -> datetime | None:
        return self.state.job.finish_by if self.state.job else None

    @property
    def followers(self) -> tuple[str, ...]:
        return tuple(n for n, peer in self._peers().items() if peer.settings.follows == self.name)

    def leader(self) -> Self | None:
        leader = self._peers().get((self.state.job and self.state.job.after) or "")
        return leader if leader and leader.state.job else None

    def chain(self) -> list[Self]:
        """The waiting jobs that run one after another with its own."""
        members = [self]
        while (leader := members[0].leader()) and leader._follower() is members[0]:
            members.insert(0, leader)
        while follower := members[-1]._follower():
            members.append(follower)
        return members

    def take(self, after: datetime, by: datetime, leader: Self | None) -> None:
        state = self.state
        state.tickets, state.failed_starts = state.tickets + 1, 0
        state.job = Job(ticket=state.tickets, start_after=after, finish_by=by)
        if leader and leader.state.job:
            state.job.after = leader.name
        elif leader:
            self._line_up_behind(leader)

    def free_at(self) -> datetime:
        if self.state.cycle is None:
            return self.home.now
        end_s = self.state.cycle.started_s + 60 * self.settings.minutes
        return max(self.home.moment.instant_of(end_s), self.home.now)

    def last_start(self, job: Job) -> datetime:
        """The latest at which this job and those that follow it are all on time."""
        end, follower = job.finish_by, self._follower()
        if follower and follower.state.job:
            end = min(end, follower.last_start(follower.state.job))
        return end - timedelta(minutes=self.settings.minutes)

    def lateness(self) -> Iterator[str]:
        job, paused_until = self.state.job, self.home.moment.instant_of(self.state.paused_until_s)
        if job and self.mode == "paused" and paused_until > self.last_start(job) + GRACE:
            yield f"it is paused for too long to be done by {self.home.when(job.finish_by)}."
        elif job and max(job.start_after, self.free_at()) > self.last_start(job) + GRACE:
            by = self.home.when(job.finish_by)
            yield f"it cannot be done by {by}, and so starts as early as it can."

    def may_start(self, job: Job) -> bool:
        ahead = self._peers().get(job.behind or "")
        if self.leader() or (ahead and ahead.state.owes_a_run):
            return False
        return self.state.may_start(self.home.timer_s) and self.home.now >= job.start_after

    def queue_routines(self) -> None:
        state, home = self.state, self.home
        for routine in state.due_routines(self.settings.routines, home.now, home.zone):
            if state.job:
                log.info("A routine of %s was skipped: a job is waiting already", self.name)
            elif not (home.away or self.mode == "left_out"):
                try:
                    log.info("%s", self.queue(routine))
                except InputError as error:
                    log.warning("A routine of %s was skipped: %s", self.name, error)
                home.revision += 1

    def begin(self, pressed: bool) -> None:
        """A cycle starts, and is the waiting job's if there is one."""
        state, follower = self.state, self._follower()
        state.cycle = Cycle(
            started_s=self.home.timer_s,
            job=state.job,
            pressed=pressed,
            counter_kwh=state.counter_kwh,
        )
        state.job = None
        if follower:
            follower._line_up_behind(self)

    def _line_up_behind(self, leader: Self) -> None:
        if job := self.state.job:
            free_at, wait = leader.free_at(), timedelta(minutes=self.settings.longest_wait_minutes)
            job.after, job.behind, job.start_by = None, leader.name, free_at + wait
            job.start_after = max(job.start_after, free_at - GRACE)

    def _follower(self) -> Self | None:
        return next((peer for peer in self._peers().values() if peer.leader() is self), None)

    def _peer(self, name: str, place: str) -> Self:
        programs = self._peers()
        if name not in programs:
            raise InputError(
                f"{place}: {quoted(name)} runs no programs. {suggestion(name, programs)}"
            )
        return programs[name]

    def _peers(self) -> dict[str, Self]:
        return {n: a for n, a in self.home.appliances.items() if isinstance(a, type(self))}
