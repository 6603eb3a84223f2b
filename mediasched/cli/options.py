"""The arguments and options that several commands share."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer


def _parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a day. Write it as 2026-03-29.") from None
    if not 1970 <= day.year <= 2200:
        raise typer.BadParameter(f"{text} is outside the years 1970 to 2200.")
    return day


def day_option(flag: str, description: str) -> Any:
    return typer.Option(flag, parser=_parse_day, metavar="YYYY-MM-DD", help=description, show_default=False)


def _parse_number(given: str | float, *, count: bool = False) -> float:
    if not isinstance(given, str):  # the default
        return given
    from mediasched.readers.faults import Unreadable
    from mediasched.readers.numbers import parse_number

    try:
        value = parse_number(given, count=count)
    except Unreadable as error:
        raise typer.BadParameter(f"{given!r} {error}") from None
    return int(value) if count else value


def number_option(description: str, **more: Any) -> Any:
    """It is read as in a catalog, so `0,5` and `50%` are 0.5."""
    return typer.Option(parser=_parse_number, metavar="NUMBER", help=description, **more)


Quantity = Annotated[
    int,
    typer.Option(
        parser=lambda given: _parse_number(given, count=True),
        metavar="COUNT",
        help="The impressions to sell, to see who would fall short.",
    ),
]
SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site.toml, or its folder.", show_default=False)]
Day = Annotated[date | None, day_option("--date", "The local day. By default it is that of the current plan.")]
FirstDay = Annotated[date, day_option("--from", "The first local day.")]
LastDay = Annotated[date, day_option("--to", "The last local day, which is included.")]
InputFolder = Annotated[
    Path, typer.Argument(metavar="DIR", help="The folder of input tables, as CSV or Parquet.", show_default=False)
]
OutputFolder = Annotated[Path, typer.Option("--out", help="The folder for the results.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print the summary as one JSON object.")]
