import base64
import resource
import tomllib
from datetime import timedelta

import pytest

from mediasched.errors import InputError
from mediasched.service.event_log import EventLog, EventLogError, prepare_folder
from mediasched.service.log_sections import advise_on_log
from mediasched.serving import log_row
from tests.service.running import logged, running
from tests.serving.plans import Clock, at, open_server, write_site

PHONE = {"user_id": "7", "device": "mobile"}


def replaced(encoded, old, new):
    return base64.urlsafe_b64encode(base64.urlsafe_b64decode(encoded).replace(old, new)).decode()


def test_an_event_is_the_librarys_row_and_counts_once(plan, tmp_path):
    clock = Clock(at(12))
    with running(plan, clock, log=tmp_path) as service:
        view = service.view("home", PHONE)
        clock.now += timedelta(minutes=5)
        ids = [
            service.report(view["ads"][0], each).json()["event_id"] for each in ("impression", "impression", "click")
        ]
        service.report(view["featured"])
        service.report(view["stories"][0])
        rows, counts = logged(tmp_path), service.metrics()
    library = open_server(plan)
    ad = library.ads("home", PHONE)[0]
    expected = [
        log_row(ad, decisions=0),
        log_row(ad, impressions=0, clicks=1, decisions=0),
        log_row(library.featured(PHONE), decisions=0),
        log_row(library.visit(PHONE).frames("home")[0], decisions=0),
    ]
    assert ids == [rows[0]["event_id"], rows[0]["event_id"], rows[1]["event_id"]]
    assert len({row.pop("event_id") for row in rows}) == 4
    assert rows == expected
    assert [counts[f"events_total {each}"] for each in ("impression", "click", "repeated")] == [3, 1, 1]


def test_another_worker_writes_a_repeat_under_the_same_id_and_equal_views_under_two(plan, tmp_path):
    options = {"log": tmp_path, "token_secret": "shared"}
    with running(plan, **options) as one, running(plan, **options) as other:
        first, second = (service.view("home", PHONE)["featured"] for service in (one, other))
        for service, choice in ((one, first), (other, first), (other, second)):
            service.report(choice).raise_for_status()
        assert len(logged(tmp_path)) == 3
        assert len({tuple(row.items()) for row in logged(tmp_path)}) == 2


def test_a_forged_or_expired_token_does_not_count(plan, tmp_path):
    clock = Clock(at(12))
    with running(plan, clock, log=tmp_path) as service, running(plan) as stranger:
        view = service.view("home", PHONE)
        token = view["ads"][0]["token"]
        shared, own, signature = token.split(".")
        content = f"{shared}.{own}"
        altered = f"{shared}.{replaced(own, b'phones', b'capped')}"
        forged = [
            *("", ".", "made-up", "é.é", content, f"{altered}.{signature}", f"{content}=.{signature}", f"{token} "),
            f"{replaced(shared, b'mobile', b'tablet')}.{own}.{signature}",
            *(view["visit"], stranger.view("home", PHONE)["ads"][0]["token"]),
        ]
        assert {service.report({"token": each}).status_code for each in forged} == {403}
        assert service.report({"token": token}, "hover").status_code == 422
        clock.now += timedelta(hours=24, seconds=1)
        assert "expired" in service.report({"token": token}).json()["error"]
        assert service.metrics()["events_total refused"] == len(forged) + 1
        assert logged(tmp_path) == []
        assert "--log" in stranger.report(stranger.view()["featured"]).json()["error"]


def test_the_ads_that_were_decided_on_are_summed_by_the_minute(plan, tmp_path):
    clock = Clock(at(12))
    with running(plan, clock, log=tmp_path) as service:
        for seconds in (0, 30, 60):
            clock.now = at(12) + timedelta(seconds=seconds)
            view = service.view("home", {"device": "mobile"})
        service.report(view["ads"][0])
    event, *sums = logged(tmp_path)
    assert [(row["time"][11:19], row["contract_id"], row["decisions"], row["impressions"]) for row in sums] == [
        ("12:00:00", "phones", 2, 0),
        ("12:01:00", "phones", 1, 0),
    ]
    assert [list(row) for row in sums] == [list(event)] * 2


def test_a_full_disk_is_reported_and_decisions_go_on(plan, tmp_path, caplog):
    with running(plan, log=tmp_path) as service:
        service.report(service.view()["featured"])
        (file,) = tmp_path.rglob("*.jsonl")
        file.unlink()
        file.symlink_to("/dev/full")
        choice = service.view()["featured"]
        for _ in range(2):
            refused = service.report(choice)
            assert (refused.status_code, "No space left" in refused.json()["error"]) == (503, True)
        health = service.get("/health").json()
        assert (health["status"], "No space left" in health["errors"][0]) == ("degraded", True)
        assert service.metrics()["events_total lost"] == 2
        assert caplog.text.count("No space left") == 1
        assert service.ads("home", PHONE) == ["phones", "capped"]

        file.unlink()
        assert service.report(choice).status_code == 200
        assert not file.exists()  # a run would take it for the one that it has read, written anew
        assert (len(logged(tmp_path)), service.get("/health").json()["status"]) == (1, "ok")


def test_an_attribute_that_the_log_could_not_hold_is_refused(tmp_path):
    with pytest.raises(InputError, match="`Position` of its own"):
        prepare_folder(tmp_path, ["device", "Position"])


def test_half_a_line_is_taken_back(tmp_path):
    log = EventLog(tmp_path, Clock(at(12)))
    log.add({"event_id": "first"})
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30, limits[1]))
    try:
        with pytest.raises(EventLogError):
            log.add({"event_id": "second"})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    log.add({"event_id": "third"})
    assert logged(tmp_path) == [{"event_id": "first"}, {"event_id": "third"}]


def test_the_printed_sections_are_asked_for_until_the_site_has_them(tmp_path):
    site = write_site(tmp_path)
    folder = tmp_path / 'the "served" logs'
    sections = advise_on_log(str(tmp_path), folder).text.partition("\n")[2]
    assert [(log["kind"], log["path"]) for log in tomllib.loads(sections)["logs"]] == [
        ("ads", folder.name),
        ("articles", folder.name),
    ]
    site.file.write_text(site.file.read_text() + sections)
    assert advise_on_log(str(tmp_path), folder) == (f"Events go to {folder}, which the site's runs read.", [])


@pytest.mark.parametrize(
    ("path", "clashes"), [("logs", True), ("logs/**/*.jsonl", True), ("logs/*", True), ("logs/*.jsonl", False)]
)
def test_a_views_log_that_would_take_the_events_for_views_is_named(tmp_path, path, clashes):
    site = write_site(tmp_path)
    site.file.write_text(site.file.read_text().replace("views.csv", path))
    warnings = advise_on_log(str(tmp_path), tmp_path / "logs/served").warnings
    assert ["logs[1]" in each for each in warnings] == [True] * clashes
