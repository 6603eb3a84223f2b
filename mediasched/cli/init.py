"""`mediasched init`."""

from pathlib import Path
from typing import Annotated

import typer


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for site.toml.", show_default=False)],
    logs: Annotated[
        list[str],
        typer.Option(metavar="PATH", help="A file, a folder or a quoted glob. It may be repeated.", show_default=False),
    ],
    timezone: Annotated[
        str | None, typer.Option(help="The site's IANA zone. By default one that fits the logs' offsets, or UTC.")
    ] = None,
    contracts: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An export of the ad contracts, whose columns are mapped.")
    ] = None,
    articles: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An export of the articles, whose columns are mapped.")
    ] = None,
) -> None:
    """Looks at your logs, writes a commented site.toml with its guesses, and checks it.

    Catalogs with their usual names, such as contracts.csv, are taken from DIR or the logs' folder. An existing
    site.toml is never replaced.

    Example: mediasched init my-site --logs /var/log/nginx --timezone Europe/Berlin
    """
    from mediasched.cli.check import print_check
    from mediasched.cli.output import say, warn
    from mediasched.onboarding.init import write_site

    file, warnings = write_site(folder, logs, timezone, {"contracts": contracts, "articles": articles})
    say(f"Wrote {file}. Its comments explain each guess.")
    for warning in warnings:
        warn(warning)
    print_check(file, every_header=False)
