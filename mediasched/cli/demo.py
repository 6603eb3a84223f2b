"""`mediasched demo`."""

import shlex
import shutil
import sys
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from mediasched.cli.options import day_option

DemoFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder, or an earlier demo's.")]


def demo(
    folder: DemoFolder = Path("demo"),
    day: Annotated[date | None, day_option("--date", "The local day to plan. By default it is today.")] = None,
    days: Annotated[int, typer.Option(min=1, max=90, help="The days of logs before it.")] = 21,
    scale: Annotated[float, typer.Option(min=0.01, max=10, help="Multiplies the audience.")] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another site.")] = 0,
) -> None:
    """Writes the logs and catalogs of a simulated news site, and plans a day for it.

    Example: mediasched demo harbour-post
    """
    from mediasched.cli.output import say
    from mediasched.cli.run import run
    from mediasched.demo import write_demo
    from mediasched.wording import counted

    site = write_demo(folder, days=days, scale=scale, seed=seed, day=day)
    say(f"Simulated {counted(days, 'day')} of The Harbour Post, an invented news site: {site.site_file}")
    run(site.site_file, site.day)
    serve = [_program(), "serve", folder, "--log", folder / "logs/served", "--static", folder / "www"]
    say(f"\nSee the plan at work in a browser:\n{shlex.join(map(str, serve))}", "bold")


def _program() -> str:
    """As it was called, unless the shell finds it by its name."""
    called = sys.argv[0]
    return called if Path(called).name == "mediasched" and not shutil.which("mediasched") else "mediasched"
