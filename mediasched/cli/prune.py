"""`mediasched prune`."""

from datetime import timedelta
from typing import Annotated

import typer

from mediasched.cli.options import SiteFile


def prune(
    site_file: SiteFile,
    keep_days: Annotated[int, typer.Option(min=1, help="The days of plans to keep, up to the current one.")] = 35,
    grace_hours: Annotated[
        float,
        typer.Option(min=0, max=1e6, help="Unfinished work that is younger may belong to a running job, and stays."),
    ] = 24,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would go, and remove nothing.")] = False,
) -> None:
    """Removes old plans, replaced runs and unused aggregate files.

    The current plan, all that it needs and the latest aggregates of every day always stay.

    Example: mediasched prune site.toml --keep-days 14 --dry-run
    """
    from mediasched.cli.output import say
    from mediasched.site.settings import load_site
    from mediasched.warehouse import Warehouse
    from mediasched.warehouse.retention import find_surplus, remove
    from mediasched.wording import counted

    warehouse = Warehouse.of(load_site(site_file))
    surplus = find_surplus(warehouse, keep_days, timedelta(hours=grace_hours))
    if not dry_run:
        remove(warehouse, surplus)
    say(
        f"{'Would remove' if dry_run else 'Removed'} the plans of {counted(len(surplus.days), 'day')}, "
        f"{counted(len(surplus.runs), 'run')} in all, and {counted(len(surplus.files), 'unused aggregate file')}."
    )
