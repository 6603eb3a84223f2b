"""`mediasched evaluate`."""

from typing import Annotated

import typer

from mediasched.cli.options import FirstDay, LastDay, SiteFile


def evaluate(
    site_file: SiteFile,
    first: FirstDay,
    last: LastDay,
    only: Annotated[
        list[str] | None, typer.Option(help="Replay just the `schedule`, or just the `ads`. `shaping` means `ads`.")
    ] = None,
) -> None:
    """Compares the plans for past days with what happened, and with the baselines.

    Days without an up-to-date plan are planned again, but no plan is published. The result is stored, and shown
    in the current report and in later ones.

    Example: mediasched evaluate site.toml --from 2026-03-26 --to 2026-03-28
    """
    from mediasched.cli.output import print_table, say
    from mediasched.cli.progress import show_progress
    from mediasched.cli.summary import print_report_address
    from mediasched.pipeline.evaluate import evaluate as replay
    from mediasched.site.settings import load_site
    from mediasched.warehouse import Warehouse
    from mediasched.wording import counted

    site = load_site(site_file)
    evaluation = replay(site, first, last, only=only or (), watch=show_progress)
    say(f"Replayed {counted(len(evaluation.days), 'day')}, from {evaluation.days[0]} to {evaluation.days[-1]}.")
    if not evaluation.findings:
        say("There is nothing to compare: that takes an articles log or contracts.")
    for finding in evaluation.findings:
        say()
        print_table(finding.table, finding.title, finding.formats)
        say(finding.note, "dim")
    warehouse = Warehouse.of(site)
    if warehouse.days():
        say()
        print_report_address(site, warehouse.current())
