"""The files of a server that writes both of its logs to them, beside the site's other logs."""

import json
from datetime import date

import pyarrow as pa
import pytest

from mediasched.errors import InputError
from mediasched.logs.formats.lines import MALFORMED
from mediasched.logs.listing import list_files
from mediasched.logs.sums import counts
from mediasched.serving import log_row
from mediasched.serving.decisions import AdDecision, ArticleDecision, Context
from mediasched.stages import aggregate
from mediasched.stages.aggregate.changed_files import sum_logs
from mediasched.stages.aggregate.half_lines import without_half_lines
from mediasched.stages.aggregate.update import AggregateUpdate
from mediasched.tables.aggregates import AD_DAY, AD_DECISIONS, ARTICLE_DAY, SEGMENT_VIEWS
from mediasched.tables.visitors import ARTICLE_EXPOSURES
from mediasched.warehouse import ledger
from mediasched.warehouse.ledger import Entry
from tests.logs.nights import said
from tests.logs.sites import EPOCH, parquet, site_with
from tests.runs import make_run

CONTEXT = Context(EPOCH, {"user_id": "ann"}, "run", stale=False)
AD = AdDecision("cars", "home", "top", explore=False, probability=1, context=CONTEXT)
ARTICLE = ArticleDecision("a", "featured", explore=False, probability=1, context=CONTEXT)
LOGS = [
    *({"kind": kind, "path": "logs/site"} for kind in ("views", "ads")),
    *(
        {"kind": kind, "path": "served/**/*.jsonl", "where": f"log = '{kind}'", "id": "event_id", "period_minutes": 1}
        for kind in ("ads", "articles")
    ),
]


def line(decision, event_id, hours_later=0, **counted):
    later = decision._replace(context=CONTEXT._replace(time=EPOCH + 3600 * hours_later))
    return json.dumps(log_row(later, **counted) | {"event_id": event_id}) + "\n"


def append(folder, name, text):
    file = folder / "served/2026-03-27" / name
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("a") as stream:
        stream.write(text)


def open_run(folder, logs):
    return make_run(folder, date(2026, 3, 28), settings={"logs": logs}, stage="aggregate")


def aggregated(folder, logs):
    run = open_run(folder, logs)
    aggregate.build(run)
    return run


def totals(run, table):
    return run.history(table)[[column.name for column in table.values if column.combine == "sum"]].sum().tolist()


def test_a_log_may_have_no_file_yet_only_beside_another_of_its_kind(tmp_path):
    site_with(tmp_path, {"site": ""})
    run = open_run(tmp_path, LOGS[:3])
    sum_logs(AggregateUpdate(run, ledger.Ledger()))
    assert "So far no file matches the ads log served/" in said(run)
    with pytest.raises(InputError, match="no file matches the articles log"):
        aggregated(tmp_path, LOGS)


def test_a_servers_files_count_right_while_they_are_written(spark, tmp_path, monkeypatch):
    site_with(tmp_path, {"site": parquet(time=[EPOCH - 86_400], contract_id=["cars"], impressions=[100])})
    second = line(AD, "second", hours_later=2)
    append(tmp_path, "11-0.jsonl", line(AD, "decided", impressions=0, decisions=1) + line(AD, "first") + second[:50])
    append(tmp_path, "11-1.jsonl", line(AD, "first"))
    run = aggregated(tmp_path, LOGS)
    assert (totals(run, AD_DAY), totals(run, AD_DECISIONS), totals(run, ARTICLE_DAY)) == ([101, 0], [1], [0, 0])
    assert "could not be read" in said(run)

    later_ads = "".join(line(AD, f"later {number}", hours_later=2) for number in range(3))
    append(tmp_path, "11-0.jsonl", second[50:] + later_ads + line(ARTICLE, "shown"))
    click = line(AD, "click", impressions=0, clicks=1)
    append(tmp_path, "12-0.jsonl", line(ARTICLE, "clicked", impressions=0, clicks=1) + click + second[:50])
    rest_of_the_line = [second[50:]]
    rejects = counts.rejects

    def grow_and_fetch_rejects(*given, **named):
        append(tmp_path, "12-0.jsonl", rest_of_the_line.pop())
        return rejects(*given, **named)

    monkeypatch.setattr(counts, "rejects", grow_and_fetch_rejects)
    run = aggregated(tmp_path, LOGS)
    assert (totals(run, AD_DAY), totals(run, AD_DECISIONS), totals(run, ARTICLE_DAY)) == ([105, 1], [1], [1, 1])
    assert totals(run, ARTICLE_EXPOSURES) == [1, 1]
    assert not any(entry.deleted for entry in ledger.load(run.store).files.values())

    (tmp_path / "served").rename(tmp_path / "unmounted")
    with pytest.raises(InputError, match="no file matches the ads log"):
        aggregated(tmp_path, LOGS[:3])


def test_a_file_of_two_logs_counts_once_in_each_as_a_path_changes(spark, tmp_path):
    rows = "2026-03-27 10:00:07,home\n" + "2026-03-27 10:00:08,news\n" * 2
    site_with(tmp_path, {"both.csv": f"time,page\n{rows}2026-03-27 10:00:09", "empty.csv": ""})

    def night(path):
        paths = {"home": path, "news": "logs/both.csv"}
        logs = [{"kind": "views", "path": each, "where": f"page = '{page}'"} for page, each in paths.items()]
        return aggregated(tmp_path, logs)

    run = night("logs/*")
    assert totals(run, SEGMENT_VIEWS) == [3]
    assert "could not be read" in said(run)  # the line that is cut after its time, which has not stopped the run
    with pytest.raises(InputError, match="no file matches the views log lgos"):
        night("lgos/*")
    assert totals(night("logs/empty.csv"), SEGMENT_VIEWS) == [2]


@pytest.mark.parametrize(
    ("content", "rejected", "reason", "left"),
    [("a\nb", 1, MALFORMED, 0), ("a\nb\n", 1, MALFORMED, 1), ("a\nb", 2, MALFORMED, 2), ("a\nb", 1, "no count", 1)],
)
def test_a_reject_with_a_time_is_excused_only_as_a_lone_unfinished_line(tmp_path, content, rejected, reason, left):
    site = site_with(tmp_path, {"a": content})
    (file,) = list_files(site, site.logs[0])
    run = make_run(tmp_path, date(2026, 3, 28))
    run.store.write_table("rejects.parquet", pa.table({"day": [run.day], "reason": [reason]}))
    entry = Entry(
        log=0, name=file.name, fingerprint=file.fingerprint, rejected={run.day: rejected}, rejects_key="rejects.parquet"
    )
    (excused,) = without_half_lines(run, site.logs[0], [entry])
    assert sum(excused.rejected.values()) == left


@pytest.mark.parametrize(
    ("content", "untimed", "left"),
    [("{}\n{", 1, 0), ("{\n{}\n", 1, 1), ("{\n{", 2, 2), ("{\n{}\n".encode("utf-16"), 1, 1)],
)
def test_only_an_unfinished_last_line_is_excused(tmp_path, content, untimed, left):
    site = site_with(tmp_path, {"a": content})
    (file,) = list_files(site, site.logs[0])
    entry = Entry(log=0, name=file.name, fingerprint=file.fingerprint, untimed=untimed)
    (excused,) = without_half_lines(make_run(tmp_path, date(2026, 3, 28)), site.logs[0], [entry])
    assert excused.untimed == left
