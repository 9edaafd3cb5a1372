"""What a user can say about a file, in a settings table or as a command's flags."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal, get_args

from msgspec import Struct, structs

from ems_core.errors import InputError
from ems_core.text import quoted, suggestion


class ReadOptions(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Each option settles one thing that a file's content can leave open, and overrules it."""

    column: str | None = None
    timezone: str | None = None
    unit: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    stamps: Literal["start", "end"] | None = None
    select: str | None = None
    time_column: str | None = None
    decimal: Literal["point", "comma"] | None = None
    readings: Literal["interval", "cumulative"] | None = None
    encoding: str | None = None
    sheet: str | None = None


_HELP = {
    "column": "The column or meter channel to read: its name, or a part of it.",
    "timezone": "The clock of the file's times, like Europe/Paris, UTC or UTC+10.",
    "unit": "The unit of the values, like EUR/MWh, p/kWh, kWh, W or C.",
    "date_order": "How to read 01/02/2025.",
    "stamps": "Whether a time marks the start or the end of its interval.",
    "select": "The region, node, customer or meter, where the rows hold several.",
    "time_column": "The column of times, where there are several.",
    "decimal": "The decimal mark.",
    "readings": "Whether energy is given for each interval, or as a meter's running total.",
    "encoding": "The code page of a file that is not Unicode, like cp1250.",
    "sheet": "The sheet of a workbook.",
}
# A command that reads four files would bury its own flags. Messages name the rest when needed.
_ALWAYS_LISTED = ("column", "timezone", "unit", "date_order", "stamps")

Command = Callable[..., Any]


def spelled(option_prefix: str, option: str) -> str:
    """An option as the user writes it: --date-order, --prices-date-order or prices.date_order."""
    return option_prefix + (option.replace("_", "-") if option_prefix[:1] == "-" else option)


def check_choices(options: ReadOptions, option_prefix: str) -> None:
    """A Struct checks no types when built, and a misspelt choice would pass for the other one."""
    written = ((option, getattr(options, option)) for option in _HELP)
    problems = [
        f"{spelled(option_prefix, option)}: {quoted(str(value))} is not a choice. "
        + suggestion(str(value), _choices(option))
        for option, value in written
        if value is not None and _choices(option) and value not in _choices(option)
    ]
    if problems:
        raise InputError(*problems)


def with_read_options(parameter: str, option_prefix: str = "--") -> Callable[[Command], Command]:
    """Give a typer command one flag for each read option, gathered into its `parameter`.

    Put it below `@app.command()`, once for each file that the command reads.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gather(*args: Any, **given: Any) -> Any:
            written = {option: given.pop(f"{parameter}_{option}", None) for option in _HELP}
            options = ReadOptions(**written)
            check_choices(options, option_prefix)
            return command(*args, **{parameter: options, **given})

        signature = inspect.signature(command, eval_str=True)
        kept = [each for each in signature.parameters.values() if each.name != parameter]
        kept += [_flag(parameter, option, option_prefix) for option in _HELP]
        gather.__signature__ = signature.replace(parameters=kept)  # type: ignore[attr-defined]
        gather.__annotations__ = {each.name: each.annotation for each in kept}
        return gather

    return decorate


@functools.cache
def _choices(option: str) -> tuple[str, ...]:
    kind = next(field.type for field in structs.fields(ReadOptions) if field.name == option)
    return get_args(get_args(kind)[0])


def _flag(parameter: str, option: str, option_prefix: str) -> inspect.Parameter:
    import typer

    file = option_prefix.rstrip("-")
    flag = typer.Option(
        spelled(option_prefix, option),
        help=f"For {file}. {_HELP[option]}" if file else _HELP[option],
        metavar="|".join(_choices(option)) or "TEXT",
        hidden=bool(file) and option not in _ALWAYS_LISTED,
    )
    return inspect.Parameter(
        f"{parameter}_{option}",
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[str | None, flag],
    )
