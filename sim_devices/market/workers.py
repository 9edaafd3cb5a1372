"""Where the homes of one process do their planning: on threads, or on the event loop itself."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

_LONGEST_TURN_S = 1.0


class Workers:
    def __init__(self, threads: int) -> None:
        self._threads = ThreadPoolExecutor(threads)
        self._turn_began_s: float | None = None

    def close(self) -> None:
        self._threads.shutdown()

    async def on_a_thread(self, task: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, task)

    async def on_the_loop(self, task: Callable[[], T]) -> T:
        """One call wakes thousands of homes at once, and keep-alives must not wait for them all."""
        while self._turn_is_spent():  # noqa: ASYNC110
            await asyncio.sleep(0)
        return task()

    def _turn_is_spent(self) -> bool:
        if self._turn_began_s is None:
            self._turn_began_s = monotonic()
            asyncio.get_running_loop().call_soon(self._end_turn)
            return False
        return monotonic() - self._turn_began_s > _LONGEST_TURN_S

    def _end_turn(self) -> None:
        self._turn_began_s = None
