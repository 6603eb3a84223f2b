import pytest

from mediasched.site.settings import Site
from mediasched.stages.aggregate.logrotate import follow_logs, is_withdrawn, superseded
from mediasched.warehouse.ledger import Entry
from tests.logs.sites import site_with


def entry(name, hours=(), rows=100, **fields):
    return Entry(**{"log": 0, "name": name, "fingerprint": "", "hours": dict.fromkeys(hours, rows)} | fields)


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        pytest.param([entry("b", range(12, 24))], [], id="later hours of the same day"),
        pytest.param([entry("a", range(11, 24))], [], id="a name that logrotate used again"),
        pytest.param([entry("b", range(24), rows=2)], [], id="late rows"),
        pytest.param([entry("b", range(48))], ["a"], id="merged"),
        pytest.param([entry("b", range(6)), entry("c", range(6, 12))], ["a"], id="split"),
        pytest.param([entry("a", range(12), rows=2)], ["a"], id="rewritten with fewer rows"),
        pytest.param([entry("a", range(100))], ["a"], id="grown"),
    ],
)
def test_a_file_that_is_gone_gives_way_only_to_files_that_hold_its_events(new, expected):
    assert superseded({"a": entry("a", range(12))}, new) == expected


def test_a_file_that_the_path_no_longer_takes_in_is_not_a_deleted_one(tmp_path):
    site = site_with(tmp_path, {"a.csv": "time\n", "b.csv": "time\n"}, path="logs/a*")
    names = ["logs/a.csv", "logs/b.csv", "logs/c.csv"]
    assert [is_withdrawn(entry(name), site, {"logs/a.csv"}) for name in names] == [False, True, False]


def test_entries_follow_their_log_when_the_sections_move(tmp_path):
    entries = {"views": entry("a", log=2, shape="changed"), "ads": entry("b", kind="ads")}
    assert follow_logs(entries, site_with(tmp_path, {}), ["digest"], [{"a"}]) == ["ads"]
    assert entries["views"].log == 0


def test_when_the_settings_change_an_entry_stays_with_the_log_that_has_its_file(tmp_path):
    site = Site(file=tmp_path / "site.toml", timezone="UTC", logs=[{"kind": "views", "path": path} for path in "abc"])
    entries = {name: entry(name, shape="changed") for name in ("b", "c", "deleted")}
    follow_logs(entries, site, ["new"] * 3, [set(), {"b"}, {"c"}])
    assert [each.log for each in entries.values()] == [1, 2, 1]


@pytest.mark.parametrize(
    ("digests", "listed", "expected"),
    [
        pytest.param(["new", "b"], ["g", "f"], {"a": 0, "b": 1}, id="narrowed"),
        pytest.param(["new", "b"], ["", "f"], {"a": 0, "b": 1}, id="mistyped"),
        pytest.param(["b", "new"], ["f", "g"], {"a": 1, "b": 0}, id="narrowed and moved"),
        pytest.param(["new", "newer"], ["g", "f"], {"a": 0, "b": 1}, id="narrowed while both change"),
        pytest.param(["new", "newer"], ["f", "f"], {"a": 0, "b": 1}, id="both change"),
        pytest.param(["b"], ["f"], {"b": 0}, id="removed"),
    ],
)
def test_a_log_never_gets_a_second_entry_for_its_file(tmp_path, digests, listed, expected):
    site = Site(file=tmp_path / "site.toml", timezone="UTC", logs=[{"kind": "views", "path": path} for path in digests])
    entries = {shape: entry("f", log=log, shape=shape) for log, shape in enumerate("ab")}
    entries["deleted"] = entry("f", shape="a", deleted=True)
    orphans = follow_logs(entries, site, digests, [set(names) for names in listed])
    assert {source: entries[source].log for source in "ab" if source not in orphans} == expected
    assert "deleted" not in orphans
