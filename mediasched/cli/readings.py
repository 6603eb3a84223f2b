"""Shows users their own files as they were read, so that a misreading is seen before it is planned with."""

import math

import pandas as pd
from rich.filesize import decimal

from mediasched.cli.output import print_table, say
from mediasched.logs.columns import EVENT_ID
from mediasched.logs.fields import VISITOR_COLUMNS
from mediasched.logs.presets import PRESETS
from mediasched.onboarding.check import ReadLog
from mediasched.secrets import redact
from mediasched.site.settings import Site
from mediasched.stages.aggregate.accounts import Account
from mediasched.tables.spec import Table
from mediasched.wording import counted, some_of

_SHOWN = 3
_LONGEST_CONDITION = 90
_ORDERS = {"dmy": "day", "mdy": "month"}


def print_log(site: Site, read: ReadLog, account: Account | None) -> None:
    sample = read.sample
    size = sum(file.size for file in sample.files)
    forms = dict.fromkeys(each.describe() for each in sample.layouts)
    say(f"\nThe {read.log.kind} log {redact(read.log.path)}", "bold")
    say(f"{counted(len(sample.files), 'file')}, {decimal(size)}: {some_of(forms) if forms else 'no rows yet'}.")
    if not forms:
        return
    if read.log.preset:
        say(f"It is read as {PRESETS[read.log.preset].title}.")
    if account:
        _print_account(account, len(sample.files))
    if sample.date_order:
        say(f"Dates have the {_ORDERS[sample.date_order]} first.")
    if sample.period_minutes > 1:
        say(f"A row counts {sample.period_minutes:,} minutes, and is spread over them.")
    if sample.events.empty:
        return
    _print_events(site, sample.events)
    if read.log.kind == "views" and sample.events.views.sum():
        _print_shares(site, sample.events)


def _print_account(account: Account, files: int) -> None:
    """The figures to hold against the vendor's own."""
    is_whole = account.files == files
    where = "" if is_whole else f" in the newest {counted(account.files, 'file')}"
    lines = {
        f"read{where}": account.rows,
        **{f"filtered out: {_shortened(why)}": rows for why, rows in (account.filtered or {"none": 0}).items()},
        "repeated": account.repeated,
        **({"replaced by a newer report": account.replaced} if account.replaced else {}),
        "rejected": account.rejected,
        "counted": account.counted,
    }
    width = len(f"{account.rows:,}")
    for what, rows in lines.items():
        say(f"  {rows:>{width},} {'row ' if rows == 1 else 'rows'} {what.removesuffix(': none')}")
    if account.last_day:
        totals = " and ".join(counted(total, name.removesuffix("s")) for name, total in account.totals.items())
        say(f"Its last events are on {account.last_day}. That day has {totals}{'' if is_whole else ' in those files'}.")


def _shortened(condition: str) -> str:
    text = " ".join(condition.split())
    return text if len(text) <= _LONGEST_CONDITION else f"{text[:_LONGEST_CONDITION]}…"


def _print_events(site: Site, events: pd.DataFrame) -> None:
    """A few events from all over the sample, without what could identify a visitor."""
    visitors = f" of {counted(events.user_id.nunique(), 'user')}" if events.user_id.notna().any() else ""
    say(f"A sample has {counted(len(events), 'row')}{visitors}, such as:")
    step = math.ceil(len(events) / _SHOWN)
    private = [name for name in VISITOR_COLUMNS if name not in site.attributes]
    print_table(_on_local_clock(events.iloc[::step].drop(columns=[*private, EVENT_ID], errors="ignore"), site))


def _print_shares(site: Site, events: pd.DataFrame) -> None:
    for name in ("page", *site.attributes):
        shares = events.groupby(name).views.sum().sort_values(ascending=False) / events.views.sum()
        say(f"Views by {name}: {some_of(f'{value} {share:.0%}' for value, share in shares.items())}")


def print_catalog(site: Site, table: Table, rows: pd.DataFrame) -> None:
    say(f"\nThe {table.name} catalog {getattr(site.catalog, table.name)}", "bold")
    say(f"{counted(len(rows), 'row')}: {rows.attrs['saved_as']}.")
    if ignored := rows.attrs["ignored"]:
        say(f"These columns are not used: {some_of(ignored, 20)}.")
    if len(rows):
        given = [column.name for column in table.columns() if (rows[column.name].dropna() != column.default).any()]
        print_table(_on_local_clock(rows[given].head(_SHOWN), site))


def _on_local_clock(rows: pd.DataFrame, site: Site) -> pd.DataFrame:
    times = rows.select_dtypes("datetimetz")
    return rows.assign(
        **{name: times[name].dt.tz_convert(site.timezone).dt.strftime("%Y-%m-%d %H:%M:%S") for name in times}
    )
