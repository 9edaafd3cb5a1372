"""Gathers a running daemon's `Status`."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import TYPE_CHECKING, Any

from ems_core.slots import Horizon, on_the_wall, slot_holding
from ems_daemon.appliances.base.appliance import Appliance
from ems_daemon.control.schedule import PriceSource, Schedule
from ems_daemon.owner.status import Ahead, ApplianceStatus, LinkState, Status

if TYPE_CHECKING:
    from ems_daemon.daemon import Daemon

_RUNNING_KW = 0.02
_SOURCES: dict[PriceSource | None, str] = {
    None: "There is no plan yet.",
    "award": "Running the plan that it won in the market.",
    "last_prices": "Planning by itself, on the market's last prices.",
    "feed": "Planning by itself, on the price feed.",
    "tariff": "Planning by itself, on the tariff.",
}


class _Outline:
    """The coming day's slots, each with the latest schedule that speaks of it."""

    def __init__(self, daemon: "Daemon", now: datetime) -> None:
        scheduler = daemon.scheduler
        minutes = scheduler.grid.slot_minutes
        self.slots: list[tuple[datetime, Schedule, int]] = []
        for start in Horizon(slot_holding(now, minutes), minutes, 24 * 60 // minutes).starts():
            schedule = scheduler.agenda.covering(start)
            if schedule is None or schedule.horizon.slot_minutes != minutes:
                break
            self.slots.append((start, schedule, schedule.horizon.index_of(start)))
        self.prices = tuple(schedule.prices[at] for _, schedule, at in self.slots)
        self.won = [schedule.won and at == 0 for _, schedule, at in self.slots]

    def plan_kwh(self, name: str) -> tuple[float, ...]:
        return tuple(
            schedule.courses[name].energy_kwh[at] if name in schedule.courses else 0.0
            for _, schedule, at in self.slots
        )

    def ahead(self, name: str) -> Ahead:
        first = next((at for at, kwh in enumerate(self.plan_kwh(name)) if kwh > 0.01), None)
        if first is None:
            return Ahead()
        return Ahead(self.slots[first][0], self.won[first], self.prices[first], self.prices[0])


def status_of(daemon: "Daemon") -> Status:
    household, tally, settings = daemon.home.household, daemon.cycle.tally, daemon.home.settings
    now, outline = household.now, _Outline(daemon, household.now)
    midnight = on_the_wall(now.astimezone(household.zone).date(), time(), household.zone)
    metered = daemon.books.metered(midnight, now)
    charges = daemon.books.charges(midnight, now + timedelta(hours=1))
    has_meter = tally.last is not None
    source = outline.slots[0][1].source if outline.slots else None
    link: LinkState = daemon.participant.link_state if daemon.participant else "none"
    return Status(
        at=now,
        timezone=settings.timezone,
        currency=daemon.scheduler.grid.currency,
        dry_run=daemon.dry_run,
        link=link,
        price_source=source,
        explanation=_SOURCES[source],
        slot_minutes=daemon.scheduler.grid.slot_minutes,
        slot_starts=tuple(start for start, _, _ in outline.slots),
        prices=outline.prices,
        net_kwh=tuple(schedule.net_kwh[at] for _, schedule, at in outline.slots),
        won_slots=[*outline.won, False].index(False),
        power_kw=daemon.cycle.net_kw,
        import_kwh=tally.import_kwh if has_meter else None,
        export_kwh=tally.export_kwh if has_meter else None,
        energy_today_kwh=sum(each.energy_wh for each in metered) / 1000 if has_meter else None,
        cost_today=sum(each.cost or 0.0 for each in metered) if has_meter else None,
        billed_today=sum(each.amount_micro for each in charges) / 1e6 if charges else None,
        outdoor_c=household.outdoor_c,
        away_until=household.away_until if household.away else None,
        appliances=tuple(_appliance(each, outline) for each in household.appliances.values()),
        faults=tuple(_faults(daemon, link)),
    )


def _appliance(appliance: Appliance[Any, Any], outline: _Outline) -> ApplianceStatus:
    ahead = outline.ahead(appliance.name)
    return ApplianceStatus(
        name=appliance.name,
        kind=appliance.settings.kind,
        mode=appliance.mode,
        running=abs(appliance.power_kw) > _RUNNING_KW,
        power_kw=appliance.power_kw,
        explanation=_explanation(appliance, ahead),
        ahead=ahead if appliance.in_charge else Ahead(),
        job_due=appliance.job_due,
        figures=tuple(appliance.figures()),
        plan_kwh=outline.plan_kwh(appliance.name),
        drawn_kwh=appliance.state.drawn_kwh,
        delivered_kwh=appliance.state.delivered_kwh,
        draws=appliance.draws,
        delivers=appliance.delivers,
        commands=appliance.takes,
        job_fields=appliance.job_fields,
        followers=appliance.followers,
    )


def _explanation(appliance: Appliance[Any, Any], ahead: Ahead) -> str:
    state, when = appliance.state, appliance.home.when
    match appliance.mode:
        case "left_out":
            return "Left out of the scheme, on its own controls."
        case "paused":
            return f"Paused, and on its own controls until {when(state.paused_until_s)}."
        case "yielding":
            return f"Switched by someone else, and left alone until {when(state.yielding_until_s)}."
        case "fault":
            return f"On its own controls, as it gives no {appliance.blind} that can be trusted."
        case "boost":
            return f"Boosted until {when(state.boost_until_s)}. {appliance.explain(ahead)}"
    return appliance.explain(ahead)


def _faults(daemon: "Daemon", link: LinkState) -> Iterator[str]:
    household = daemon.home.household
    yield from daemon.devices.problems()
    for name, appliance in household.appliances.items():
        if appliance.mode == "fault":
            yield f"{name}: {appliance.blind_words()}"
        yield from (f"{name}: {fault}" for fault in appliance.faults())
    for name, error in daemon.cycle.failures.items():
        yield f"{name}: it runs by itself after an error in the daemon ({error})."
    for feed in household.feeds:
        yield from feed.faults(household.now)
    if participant := daemon.participant:
        if link == "no_broker" and participant.link.trouble:
            yield f"The market's broker cannot be reached: {participant.link.trouble}."
        elif link == "no_gateway":
            yield "The market's gateway is not there."
        yield from filter(None, [participant.trouble])
    state = daemon.state
    yield from filter(None, [daemon.scheduler.solver.trouble, state.trouble, state.set_aside])
