"""How well the daemon learns a room, and what it saves in a month of real prices."""

import asyncio
import os
import tempfile
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

from tests.integration import weeks

AGILE = Path(os.environ.get("CLOCKWATT_AGILE_PRICES", f"../shared/data/{weeks.AGILE}")).resolve()


def _lived(scenario: Callable[..., Coroutine[Any, Any, Any]], *arguments: object) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(scenario(Path(folder), *arguments))


def main() -> None:
    for name, learned in (
        ("Capacity doubled, loss halved", _lived(weeks.week_with_wrong_constants, 2, 0.5)),
        ("Capacity halved, loss doubled", _lived(weeks.week_with_wrong_constants, 0.5, 2)),
        ("A noisy thermometer in half degrees", _lived(weeks.week_with_a_coarse_thermometer)),
    ):
        print(
            f"{name}: after a week, capacity {learned.capacity - 1:+.1%} and loss "
            f"{learned.loss - 1:+.1%}; at worst {learned.outside_k:.2f} K out of the band"
        )
    if not AGILE.exists():
        print(f"Left out for want of {AGILE}: the month. Set CLOCKWATT_AGILE_PRICES.")
        return
    for name, account in zip(
        ("The daemon", "Thermostats"), _lived(weeks.month_on_agile, AGILE), strict=True
    ):
        print(
            f"{name}, November 2022: £{account.cost:.0f}; the room {account.room_kh:.2f} K·h out "
            f"of its band, the water {account.water_kh:.2f} K·h too cold"
        )
