"""Prints rows for people, spreadsheets or programs."""

import json
import sys

import pandas as pd

from mediasched.cli.output import print_table, warn

MOST_TABLE_ROWS = 2_000
# What a spreadsheet would run as a formula. A plain signed number is harmless. Where the comma is decimal,
# spreadsheets start a new cell at a semicolon.
_FORMULA = r"^(?![-+][\d.]*$)(?=[=+\-@\t\r])|(?<=[;\t])(?=[=+\-@])"


def print_rows(rows: pd.DataFrame, form: str, timezone: str) -> None:
    """Times are printed on the site's clock, with their offset."""
    if form == "table" and len(rows) > MOST_TABLE_ROWS:
        warn(f"These are the first {MOST_TABLE_ROWS:,} of {len(rows):,} rows. `--format csv` prints them all.")
        rows = rows.head(MOST_TABLE_ROWS)
    rows = rows.assign(**{name: _iso(rows[name], timezone) for name in rows.select_dtypes("datetimetz")})
    if form == "table":
        print_table(rows)
    elif form == "csv":
        texts = [name for name in rows if pd.api.types.infer_dtype(rows[name]) == "string"]
        safe = rows.assign(**{name: rows[name].str.replace(_FORMULA, "'", regex=True) for name in texts})
        safe.to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        records = rows.astype(object).where(rows.notna(), None).to_dict("records")
        print(json.dumps(records, default=str, ensure_ascii=False))


def _iso(times: pd.Series, timezone: str) -> pd.Series:
    local = times.dt.tz_convert(timezone)
    return pd.Series([None if pd.isna(time) else time.isoformat() for time in local], times.index, object)
