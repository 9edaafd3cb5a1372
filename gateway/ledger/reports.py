"""What `ems-gateway bills` and `audit` print."""

import re
import sys
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

from ems_core.errors import InputError
from ems_core.text import quoted
from gateway.ledger.audit import audit
from gateway.ledger.bills import Period, bills, damage_named, decimal, write_csv
from gateway.ledger.store import Ledger

_MISMATCHES_SHOWN = 50


def print_bills(
    path: Path, first: date | None, last: date | None, by: Period | None, account: str | None
) -> list[str]:
    """Print the CSV, and return what its reader should know."""
    with Ledger(path) as ledger, damage_named(path):
        zone = ZoneInfo(ledger.start().timezone)
        rows = [row for row in bills(ledger, first, last, by) if account in (None, row.account)]
        days = ledger.days()
        unsettled_days = [slot.astimezone(zone).date() for slot in ledger.unsettled_slots()]
    if account is not None and not rows:
        raise InputError(
            f"--account: {quoted(account)} has no bill in that period. Check the name."
        )
    write_csv(rows, sys.stdout, with_period=by is not None)
    notes = []
    if not rows:
        held = f"The ledger holds {days[0]} to {days[-1]}." if days else "No slot is settled yet."
        notes.append(f"Nothing to bill. {held}")
    if waiting := sum((first or day) <= day <= (last or day) for day in unsettled_days):
        notes.append(f"{waiting} slot(s) of this period are still to be settled or corrected.")
    if any(row.estimated_slots for row in rows):
        notes.append("Some energy is estimated, and late readings will change these bills.")
    return notes


def print_audit(path: Path, earlier_seal: str | None) -> bool:
    """Print the findings, and say whether the ledger passed."""
    if earlier_seal is not None:
        earlier_seal = earlier_seal.strip().lower()
        if not re.fullmatch("[0-9a-f]{64}", earlier_seal):
            raise InputError(
                f"--seal: {quoted(earlier_seal)} is no seal. Give all 64 digits and letters of one."
            )
    with Ledger(path) as ledger:
        found = audit(ledger, earlier_seal)
    for mismatch in found.mismatches[:_MISMATCHES_SHOWN]:
        print(f"Mismatch: {''.join(filter(str.isprintable, mismatch))}")
    print(
        f"{found.records} records; {found.slots} slots, of which {found.missed} missed and "
        f"{found.unsettled} still to be settled or corrected."
    )
    print(f"Cost {decimal(found.cost_micro, 6)}, billed {decimal(found.billed_micro, 6)}.")
    if found.without_bids:
        print(f"Not recomputed: the awards of {found.without_bids} slots past bid retention.")
    if found.without_curve:
        print(
            f"Not recomputed: the price and cost of {found.without_curve} slots, whose cost curve "
            "could not be stored. Their bills were recomputed from the recorded figures."
        )
    if found.unguarded:
        print("Its triggers against changes were dropped. Check it with --seal, from before that.")
    if found.mismatches:
        print(f"The audit FAILED, with {len(found.mismatches)} mismatch(es).")
    else:
        print(f"The audit passed. Seal: {found.seal}")
    return not found.mismatches
