"""The three readers. Each goes from files to sheets, to tracks, to instants, to one series."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TypeAlias, get_args
from zoneinfo import ZoneInfo

from msgspec import structs

from ems_core.errors import InputError
from ems_core.series.assemble import assemble
from ems_core.series.clocks.zones import Clock, choose_clock, clock_shown
from ems_core.series.description import describe
from ems_core.series.files.documents import documents
from ems_core.series.files.limits import Budget
from ems_core.series.files.sheet import Sheet, text_sheet
from ems_core.series.files.workbook import workbook_sheet
from ems_core.series.layouts.days import day_columns, read_days
from ems_core.series.layouts.head import read_head
from ems_core.series.layouts.nem12 import is_nem12, read_nem12
from ems_core.series.layouts.reports import as_one_table
from ems_core.series.layouts.table import read_table
from ems_core.series.layouts.track import Reading
from ems_core.series.measures import Piece, measure
from ems_core.series.options import ReadOptions, check_choices
from ems_core.series.request import Flow, Request, UnsettledError
from ems_core.series.selection import selected
from ems_core.series.series import Series
from ems_core.text import quoted

Paths: TypeAlias = Path | str | Sequence[Path | str]

_NO_OPTIONS = ReadOptions()


def read_prices(
    paths: Paths,
    options: ReadOptions = _NO_OPTIONS,
    *,
    default_zone: ZoneInfo | None = None,
    option_prefix: str = "--",
) -> Series:
    """Prices per kWh, in the main unit of their currency.

    `default_zone` serves where neither the options nor the file give a zone. `option_prefix` is
    how the caller spells the options, for messages: "--", "--prices-" or "prices.".
    """
    return _read(paths, Request("price", options, default_zone, option_prefix))


def read_energy(
    paths: Paths,
    options: ReadOptions = _NO_OPTIONS,
    *,
    flow: Flow = "load",
    default_zone: ZoneInfo | None = None,
    option_prefix: str = "--",
) -> Series:
    """kWh, with a column for each home or meter. `flow` chooses among a meter's channels."""
    if flow not in get_args(Flow):
        raise InputError(f'flow: {quoted(str(flow))} is not a choice. Give "load" or "solar".')
    return _read(paths, Request("energy", options, default_zone, option_prefix, flow))


def read_temperature(
    paths: Paths,
    options: ReadOptions = _NO_OPTIONS,
    *,
    default_zone: ZoneInfo | None = None,
    option_prefix: str = "--",
) -> Series:
    """Air temperatures in °C."""
    return _read(paths, Request("temperature", options, default_zone, option_prefix))


def _read(paths: Paths, request: Request) -> Series:
    check_choices(request.options, request.option_prefix)
    paths = [Path(paths)] if isinstance(paths, Path | str) else [Path(path) for path in paths]
    with ExitStack() as held:
        budget = Budget()
        sheets = [
            workbook_sheet(document, request, held)
            if document.is_workbook
            else text_sheet(document, request, budget)
            for document in documents(paths, held)
        ]
        readings = _readings(sheets, request)
    source = sheets[0].name + (f" and {len(sheets) - 1} more" if len(sheets) > 1 else "")
    readings = selected(readings, source, request)
    clocks = _clocks(readings, request)
    pieces = [
        piece
        for reading, clock in zip(readings, clocks, strict=True)
        for track in reading.tracks
        for piece in measure(reading, track, clock, request)
    ]
    table = assemble(pieces, source, clocks[0].zone, request)
    return Series(
        source=source,
        quantity=request.quantity,
        names=table.names,
        edges_s=table.edges_s,
        values=table.values,
        zone=clocks[0].zone,
        description=f"{source}: {describe(readings, clocks, pieces, table, request)}",
        warnings=tuple(request.warnings),
        currency=_currency(pieces, source),
    )


def _readings(sheets: list[Sheet], request: Request) -> list[Reading]:
    """A file whose dates could be read either way follows the others, if they agree."""
    readings: dict[int, Reading] = {}
    for index, sheet in enumerate(sheets):
        try:
            readings[index] = _reading(sheet, request)
        except UnsettledError:
            if len(sheets) == 1:
                raise
    orders = {reading.date_order for reading in readings.values()} - {None}
    if len(orders) == 1:
        options = structs.replace(request.options, date_order=orders.pop())
        request = structs.replace(request, options=options)
    return [readings.get(index) or _reading(sheet, request) for index, sheet in enumerate(sheets)]


def _reading(sheet: Sheet, request: Request) -> Reading:
    if sheet.remark:
        request.remark(sheet.remark)
    if is_nem12(sheet):
        return read_nem12(sheet, request)
    sheet = as_one_table(sheet)
    head = read_head(sheet)
    if layout := day_columns(sheet, head, request):
        return read_days(sheet, head, layout, request)
    return read_table(sheet, head, request)


def _clocks(readings: list[Reading], request: Request) -> list[Clock]:
    """One month's clock change tells the zone of the months beside it."""
    shown = {clock for reading in readings if (clock := clock_shown(reading, request))}
    sibling = shown.pop() if len(shown) == 1 else None
    return [choose_clock(reading, request, sibling) for reading in readings]


def _currency(pieces: list[Piece], source: str) -> str | None:
    currencies = sorted({piece.unit.currency for piece in pieces if piece.unit.currency})
    if len(currencies) > 1:
        raise InputError(f"{source}: the files mix {' and '.join(currencies)}. Give one currency.")
    return currencies[0] if currencies else None
