import os
from datetime import UTC, date, datetime

import pytest
from pydantic import ValidationError

from mediasched.errors import InputError
from mediasched.logs.files import LogStoreError
from mediasched.orchestration.timing import may_read, may_start, plan_day
from mediasched.site.sections.operations import AirflowSettings
from mediasched.site.settings import Site

ZONE, DAY = "America/Sao_Paulo", date(2026, 3, 29)  # three hours behind UTC


def utc(hour, minute=0):
    return datetime(2026, 3, 29, hour, minute, tzinfo=UTC)


def site_in(folder, **airflow):
    logs = [{"kind": kind, "path": f"{kind}.csv"} for kind in ("views", "ads")]
    return Site.model_validate({"file": folder / "site.toml", "timezone": ZONE, "logs": logs, "airflow": airflow})


def write(file, at, text="time\n"):
    file.write_text(text)
    os.utime(file, (at.timestamp(), at.timestamp()))


def test_the_plan_day_is_the_parameter_or_the_logical_date_or_the_trigger_s_on_the_site_s_clock():
    assert plan_day(ZONE, "2026-01-02", utc(2), utc(4)) == date(2026, 1, 2)
    assert plan_day(ZONE, None, utc(2), utc(4)) == date(2026, 3, 28)
    assert plan_day(ZONE, None, None, utc(4)) == DAY
    with pytest.raises(InputError, match="not a day"):
        plan_day(ZONE, "29.3.", None, utc(4))


def test_a_night_waits_until_every_log_was_written_after_local_midnight(tmp_path):
    write(tmp_path / "views.csv", utc(3, 5))
    write(tmp_path / "ads.csv", utc(2, 55))
    assert not may_start(site_in(tmp_path), DAY, utc(3, 15))
    write(tmp_path / "ads.csv", utc(3, 10))
    assert may_start(site_in(tmp_path), DAY, utc(3, 15))


def test_an_empty_log_is_not_waited_for_unless_it_is_the_only_one_of_views(tmp_path):
    site = site_in(tmp_path)
    write(tmp_path / "views.csv", utc(3, 5))
    assert not may_start(site, DAY, utc(3, 15))
    write(tmp_path / "ads.csv", utc(1), text="")
    assert may_start(site, DAY, utc(3, 15))
    write(tmp_path / "views.csv", utc(1))
    assert not may_start(site, DAY, utc(3, 15))
    write(tmp_path / "views.csv", utc(1), text="")
    write(tmp_path / "ads.csv", utc(3, 5))
    assert not may_start(site, DAY, utc(3, 15))


def test_it_waits_no_longer_than_the_local_deadline(tmp_path, caplog):
    site = site_in(tmp_path, deadline="02:00", ready_file="{date:%d}/_SUCCESS")
    assert not may_start(site, DAY, utc(4, 59))
    assert not caplog.text
    assert may_start(site, DAY, utc(5))
    assert "planned from the logs that have arrived" in caplog.text


def test_a_day_that_has_not_begun_is_not_waited_for(tmp_path):
    with pytest.raises(InputError, match="has not begun"):
        may_start(site_in(tmp_path), DAY, utc(2, 59))


def test_it_waits_while_any_file_changes_but_not_for_ever(tmp_path, caplog):
    site = site_in(tmp_path)
    write(tmp_path / "views.csv", utc(3, 5))
    write(tmp_path / "ads.csv", utc(3, 15))
    assert not may_read(site, DAY, utc(3, 15), first_look=utc(3, 15))
    assert may_read(site, DAY, utc(3, 16), first_look=utc(3, 15))
    write(tmp_path / "ads.csv", utc(3, 30))
    assert not may_read(site, DAY, utc(3, 30), first_look=utc(3, 16))
    assert "still change" not in caplog.text
    assert may_read(site, DAY, utc(3, 30), first_look=utc(3, 15))
    assert "read as they are: ads.csv" in caplog.text


def test_a_run_that_starts_after_the_deadline_waits_too(tmp_path):
    write(tmp_path / "views.csv", utc(14))
    assert not may_read(site_in(tmp_path), DAY, utc(14), first_look=utc(14))


def test_a_marker_a_live_log_and_a_backfill_need_no_settling(tmp_path):
    write(tmp_path / "views.csv", utc(3, 15))
    for settings in ({"ready_file": "{date}"}, {"settle_seconds": 0}):
        assert may_read(site_in(tmp_path, **settings), DAY, utc(3, 15), first_look=utc(3, 15))
    assert may_read(site_in(tmp_path), date(2026, 3, 1), utc(3, 15), first_look=utc(3, 15))


def test_a_store_that_is_away_is_looked_at_again(tmp_path, monkeypatch):
    def away(site, log):
        raise LogStoreError("503")

    monkeypatch.setattr("mediasched.orchestration.timing.list_files", away)
    site = site_in(tmp_path)
    assert [may_start(site, DAY, now) for now in (utc(3, 15), utc(5))] == [False, True]
    assert [may_read(site, DAY, now, first_look=utc(3, 15)) for now in (utc(3, 15), utc(3, 30))] == [False, True]


def test_a_marker_may_be_at_a_uri(tmp_path):
    site = site_in(tmp_path, ready_file=f"{tmp_path.as_uri()}/{{date:%d}}.done")
    assert not may_start(site, DAY, utc(3, 15))
    (tmp_path / "28.done").touch()
    assert may_start(site, DAY, utc(3, 15))


@pytest.mark.parametrize(
    "settings", [{"ready_file": "_SUCCESS"}, {"ready_file": "{day}"}, {"ready_file": "{date"}, {"deadline": "02:00Z"}]
)
def test_a_marker_without_its_day_and_a_deadline_with_an_offset_are_refused(settings):
    with pytest.raises(ValidationError):
        AirflowSettings(**settings)
