"""Reads and checks the catalogs, and keeps a copy of them with the plan."""

import pandas as pd
import pyarrow as pa

from mediasched.errors import InputError
from mediasched.planning.ads.book import Book
from mediasched.planning.ads.size_limit import check_size
from mediasched.planning.catalog_notes import faulty_row_notes, reading_notes
from mediasched.planning.set_aside import clashing_pins, last_good_rows, plan_in_service
from mediasched.site.catalogs import read_catalogs
from mediasched.stages.run import OpenRun
from mediasched.tables.catalogs import ARTICLES, CATALOGS, CONTRACTS
from mediasched.tables.checks import conform
from mediasched.warehouse.manifest import Note
from mediasched.wording import some_of

_MOST_REASONS = 3


def build(run: OpenRun) -> None:
    catalogs, problems = read_catalogs(run.site)
    if problems:
        raise InputError("\n".join(problems))
    for table in CATALOGS:
        run.write(table, catalogs.get(table, pd.DataFrame()))
    run.tell(faulty_row_notes(run.site, catalogs))
    if CONTRACTS in catalogs and catalogs[CONTRACTS].attrs["set_aside"].count:
        _keep_last_good_rows(run, catalogs[CONTRACTS])
    if ARTICLES in catalogs and run.site.audits.catalog_rows == "warn":
        _drop_clashing_pins(run, catalogs[ARTICLES])
    run.tell(reading_notes(run.site, catalogs))
    check_size(Book.read(run), run.site, run.day)


def _keep_last_good_rows(run: OpenRun, contracts: pd.DataFrame) -> None:
    earlier = run.previous or plan_in_service(run)
    if earlier is None:
        return
    kept = last_good_rows(earlier, run.site, contracts.contract_id, contracts.attrs["set_aside"])
    if len(kept):
        run.write(CONTRACTS, pa.concat_tables([conform(CONTRACTS, contracts), conform(CONTRACTS, kept)]))
        text = (
            f"Until their rows are fixed, these contracts keep their last good ones: {some_of(kept.contract_id, 20)}."
        )
        run.tell([Note(level="warning", text=text, about_book=True)])


def _drop_clashing_pins(run: OpenRun, articles: pd.DataFrame) -> None:
    pins = ["pinned_from", "pinned_until"]
    clashes = clashing_pins(run) if articles[pins].notna().any(axis=None) else {}
    if clashes:
        clashing = articles.article_id.isin(clashes)
        run.write(ARTICLES, articles.assign(**{name: articles[name].mask(clashing) for name in pins}))
        reasons = " ".join(list(clashes.values())[:_MOST_REASONS])
        run.warn(
            f"These articles are planned without their pins, which are set aside: {some_of(clashes, 20)}. {reasons}"
        )
