"""One setting on one device: held, kept alive, watched for meddling, and handed back."""

import logging
import math
from collections.abc import Callable
from typing import Generic, NamedTuple, cast

from device_drivers.binding.encoding import Encoding
from device_drivers.binding.points import Point, PointSensor, in_words
from device_drivers.capabilities import T
from device_drivers.modbus.backoff import Backoff
from device_drivers.modbus.bus import RefusedError, Span, Words
from device_drivers.modbus.unit import Unit
from device_drivers.records import ControlMemory
from ems_core.clock import Clock

log = logging.getLogger(__name__)

SETTLE_S = 60.0
"""How long a device may take to show a value that it has acknowledged."""
RETRY_S = 300.0
"""How long to wait before asking again for what was acknowledged but ignored."""

Request = tuple[Span, Words]


class Helper(NamedTuple):
    """Another register that a setting needs at a fixed value, such as a watchdog."""

    name: str
    point: Point
    value: float

    @property
    def differs(self) -> bool | None:
        """None if the register cannot be read."""
        words = self.point.words()
        return None if words is None else words != self.point.encode(self.value)

    def request(self) -> Request:
        words = self.point.encode(self.value)
        if self.point.span is None or words is None:
            raise _CannotError(f"its {self.name} cannot be set to {self.value:g}")
        return self.point.span, words


class _CannotError(Exception):
    """Why a value cannot be put in force, although the device answers."""


class Setting(Generic[T]):
    def __init__(
        self,
        label: str,
        unit: Unit,
        encoding: Encoding[T],
        helper: Callable[[str, float], Helper],
        clock: Clock,
        *,
        release_value: T | None,
        effect: PointSensor[T] | None,
        memory: ControlMemory,
    ) -> None:
        """`effect` is where the device reports the value that it really acts on."""
        self.label = label
        self.overridden_at_s: float | None = None
        self._unit, self._clock, self._encoding, self._effect = unit, clock, encoding, effect
        self._point, self._entry = point, entry = encoding.point, encoding.entry
        self._before, self._after, self._release_by = (
            [helper(name, point.number(value)) for name, value in helpers.items()]
            for helpers in (entry.before, entry.after, entry.release_by)
        )
        self._expires_s = math.inf if entry.expires_s is None else point.number(entry.expires_s)
        self._release_value = release_value
        self._day, self._writes, self._held = memory.day, memory.writes, memory.held
        self._found = memory.found
        self._wanted: T | None = None
        self._released = self._release_due = self._armed = self._confirmed = False
        self._sent: Words | None = None
        self._sent_s = self._changed_s = -math.inf
        self._refusals = Backoff()
        self._trouble: str | None = None

    @property
    def value(self) -> T | None:
        words = self._point.words() if self._entry.read_back else self._sent
        return None if words is None else self._encoding.value_of(words)

    @property
    def problem(self) -> str | None:
        if self._trouble or self._sent is None:
            return self._trouble
        if self._clock.monotonic() - self._changed_s < SETTLE_S:
            return None
        role, value = self._encoding.role, self._encoding.value_of(self._sent)
        if not self._confirmed and self._shows(self._sent) is False:
            return f"it acknowledged {in_words(role, value)} but did not keep it"
        if self._effect and self._effect.value not in (None, value):
            acting_on = in_words(role, self._effect.value)
            return f"it is set to {in_words(role, value)} but acts on {acting_on}. Check its mode"
        return None

    @property
    def highest(self) -> float:
        return self._point.limits(self._encoding.role)[1]

    def want(self, value: T) -> None:
        if isinstance(value, float) and not math.isfinite(value):
            self.release()
            return
        if self._unit.bus.dry_run and self._wanted != value:
            log.info(
                "Dry run: would set %s to %s", self.label, in_words(self._encoding.role, value)
            )
        self._wanted, self._released, self._release_due = value, False, False

    def release(self) -> None:
        if not self._released:
            self._wanted, self._released, self._release_due = None, True, True
            self._refusals.succeed()

    def reclaim(self) -> None:
        self.overridden_at_s = None

    def memory(self) -> ControlMemory:
        return ControlMemory(self._day, self._writes, self._held, self._found)

    def lose_track(self) -> None:
        """The device was silent. It may have restarted, so what it shows next proves nothing."""
        self._sent, self._confirmed, self._armed = None, False, False
        self._release_due = self._released

    def observe(self, now_s: float) -> None:
        """Compare what the device shows with what we left there."""
        if self._sent is None:
            return
        shows = self._shows(self._sent)
        if shows:
            self._confirmed = True
        elif shows is False and now_s - self._sent_s >= self._expires_s:
            self.lose_track()  # we were late, and the device did right to give up on us
        elif shows is False and self._confirmed:
            log.info("%s was changed by someone else", self.label)
            self.overridden_at_s = now_s
            self._let_go()

    async def flush(self, now_s: float) -> None:
        if self._unit.bus.dry_run or self.overridden_at_s is not None:
            return
        if now_s < self._refusals.due_s:
            return
        writes = self._writes
        try:
            if self._wanted is not None:
                await self._hold(self._wanted, now_s)
            elif self._release_due:
                await self._hand_back(now_s)
                self._note(None)
            self._refusals.succeed()
        except RefusedError as error:
            self._writes = min(self._writes, writes)  # a refused write wears nothing
            self._note(f"it {error}")
            self._refusals.fail(now_s)
        except _CannotError as error:
            self._note(str(error))
            self._refusals.fail(now_s)

    async def _hold(self, value: T, now_s: float) -> None:
        words = self._words_for(value)
        volatile, shows = math.isfinite(self._expires_s), self._shows(words)
        # A slow device may yet show an earlier write, so what it shows now cannot be relied on.
        in_flight = self._sent is not None and not self._confirmed
        changed = words != self._sent and (not shows or in_flight or volatile)
        ignored = shows is False and now_s - self._sent_s >= RETRY_S
        unarmed = [h for h in self._before if h.differs or (h.differs is None and not self._armed)]
        wears = bool(unarmed) or ((changed or ignored) and not volatile)
        if wears and self._budget_left() <= 0:
            self._note(f"today's {self._entry.writes_per_day} writes are used up; it runs itself")
            if self._held:
                await self._hand_back(now_s)
            return
        if not self._held:
            found = self.value
            self._found = float(found) if isinstance(found, bool) else cast(float | str, found)
            self._held = True
        self._writes += wears
        await self._arm(unarmed, now_s)
        if changed or ignored or (volatile and now_s - self._sent_s >= self._expires_s / 3):
            await self._send(words, now_s)
        elif shows:
            self._sent, self._confirmed = words, True
        self._note(None)

    async def _arm(self, helpers: list[Helper], now_s: float) -> None:
        """A device whose watchdog cannot be set is not taken over."""
        if helpers:
            await self._write([helper.request() for helper in helpers])
            await self._unit.reread(_watched(helpers), now_s)
            if stubborn := next((helper for helper in helpers if helper.differs), None):
                raise _CannotError(f"it did not keep {stubborn.value:g} as its {stubborn.name}")
        self._armed = True

    async def _send(self, words: Words, now_s: float) -> None:
        # SunSpec restarts its timer, and takes up a new value, only when enabled again.
        await self._write(self._encoding.requests(words) + [h.request() for h in self._after])
        self._sent_s = now_s
        if words != self._sent:
            self._sent, self._changed_s, self._confirmed = words, now_s, False
        if self._entry.read_back and not self._confirmed:
            await self._unit.reread(
                [cast(Span, self._point.watched), *_watched(self._after)], now_s
            )
            self._confirmed = bool(self._shows(words))

    async def _hand_back(self, now_s: float) -> None:
        """Never held up by the budget. What we did not set is put right only if seen to be off."""
        in_flight = self._sent is not None and not self._confirmed
        # Our enable flag is cleared only if it is ours: another controller may have set it.
        requests = [h.request() for h in self._release_by if self._held and h.differs is not False]
        value = self._release_value
        if value is None and self._held and self._found is not None and not self._release_by:
            value = self._encoding.typed(self._found)
        if value is not None:
            words = self._words_for(value, fit=False)
            present = self._point.words() if self._entry.read_back else None
            if in_flight or (self._held if present is None else present != words):
                requests += self._encoding.requests(words)
        await self._write(requests)
        self._let_go()
        if requests and self._entry.read_back:
            spans = [*filter(None, [self._point.watched]), *_watched(self._release_by)]
            await self._unit.reread(spans, now_s)

    async def _write(self, requests: list[Request]) -> None:
        for span, words in requests:
            await self._unit.write(span, words)

    def _let_go(self) -> None:
        self._held = self._confirmed = self._release_due = False
        self._sent = self._found = None

    def _words_for(self, value: T, *, fit: bool = True) -> Words:
        words = self._encoding.words_for(value, fit=fit)
        if words is None:
            why = f": {self._point.why_blank()}" if self._point.read() is None else ""
            raise _CannotError(f"it cannot be set to {in_words(self._encoding.role, value)}{why}")
        return words

    def _shows(self, words: Words) -> bool | None:
        """Whether the device shows these words in force; None if it cannot tell us."""
        present = self._point.words() if self._entry.read_back else None
        if present is None:
            return None
        return present == words and not any(helper.differs for helper in self._after)

    def _budget_left(self) -> int:
        if (today := self._clock.now().toordinal()) != self._day:
            self._day, self._writes = today, 0
        return self._entry.writes_per_day - self._writes

    def _note(self, trouble: str | None) -> None:
        if trouble and not self._trouble:
            log.warning("%s: %s", self.label, trouble)
        elif self._trouble and not trouble:
            log.info("%s can be set again", self.label)
        self._trouble = trouble


def _watched(helpers: list[Helper]) -> list[Span]:
    return [helper.point.watched for helper in helpers if helper.point.watched]
