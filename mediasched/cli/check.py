"""`mediasched check`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from mediasched.cli.options import SiteFile
from mediasched.errors import InputError


def check(
    site_file: SiteFile,
    read_all: Annotated[bool, typer.Option("--all", help="Read every file, however large the logs are.")] = False,
) -> None:
    """Shows how the catalogs and the logs are read, tries a run in a scratch folder, and lists all that is wrong.

    It changes nothing. If all is well, it prints the command that plans the day after the last view. Of a log with
    over 1,000 files or 200 MB it reads only the newest files, and then tries no run.

    Example: mediasched check site.toml
    """
    print_check(site_file, read_all=read_all)


def print_check(site_file: Path, *, read_all: bool = False, every_header: bool = True) -> None:
    from mediasched.cli.output import say, warn
    from mediasched.cli.readings import print_catalog, print_log
    from mediasched.onboarding.check import check_site
    from mediasched.pipeline.rehearsal import rehearse
    from mediasched.site.settings import load_site
    from mediasched.wording import counted

    site = load_site(site_file)
    say(f"Reading the files of {site_file}. Times are shown in {site.timezone}.")
    checkup = check_site(site, every_header=every_header)
    files = {read.number: read.sample.files if read_all else read.files_to_try for read in checkup.logs}
    is_whole = all(len(files[read.number]) == len(read.sample.files) for read in checkup.logs)
    rehearsal = rehearse(site, files, plan=is_whole and not checkup.problems)
    for read in checkup.logs:
        print_log(site, read, rehearsal.accounts.get(read.number))
    for table, rows in checkup.catalogs.items():
        print_catalog(site, table, rows)
    say()
    warnings = dict.fromkeys([*rehearsal.warnings, *checkup.warnings])
    for warning in warnings:
        warn(warning)
    quoted_file = shlex.quote(str(site_file))
    if problems := dict.fromkeys([*checkup.problems, *rehearsal.problems]):  # one file may feed several kinds
        raise InputError("\n".join([*problems, f"Fix that, then run: mediasched check {quoted_file}"]))
    noted = f", but for {counted(len(warnings), 'warning')}" if warnings else ""
    accounts = rehearsal.accounts.values()
    if not is_whole:
        verdict = (
            f"Nothing is wrong with what was read{noted}. `mediasched check --all` reads the rest and tries a run."
        )
    elif any(each.rejected > site.rejects.max_share * (each.counted + each.rejected) for each in accounts):
        verdict = "A run will work, but without many rows that it cannot read."
    else:
        verdict = f"All is well{noted}."
    say(f"{verdict} To plan the day after the last view:")
    say(f"  mediasched run {quoted_file} --date {rehearsal.day}", "bold")
