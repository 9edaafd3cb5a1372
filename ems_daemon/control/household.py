"""What all the appliances of one home can see of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from ems_core.slots import Horizon
from ems_daemon.control.moment import Moment, wall_words
from ems_daemon.forecasting.feeds import Feeds

if TYPE_CHECKING:
    from ems_daemon.appliances.base.appliance import Appliance


@dataclass(kw_only=True)
class Household:
    zone: ZoneInfo
    moment: Moment
    cycle_s: float
    yield_s: float
    learning: bool
    usual_outdoor_c: float
    feeds: Feeds
    given: Mapping[str, Callable[[Horizon], Any]]
    """Forecasts that take the place of an appliance's own, by its name."""
    save: Callable[[], None] = lambda: None
    """Writes the state to disk before it returns."""
    dry_run: bool = False
    appliances: "dict[str, Appliance[Any, Any]]" = field(default_factory=dict)
    outdoor_c: float | None = None
    """Now, if it is known and not merely assumed."""
    away_until: datetime | None = None
    revision: int = 0
    """Rises with each change that the present plans did not foresee."""

    @property
    def now(self) -> datetime:
        return self.moment.now

    @property
    def timer_s(self) -> float:
        return self.moment.timer_s

    @property
    def away(self) -> bool:
        return self.away_until is not None and self.now < self.away_until

    def when(self, time: datetime | float) -> str:
        """An instant, or a reading of the timer, in the owner's words."""
        instant = time if isinstance(time, datetime) else self.moment.instant_of(time)
        return wall_words(instant, self.now, self.zone)
