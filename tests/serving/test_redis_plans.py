"""The export, readers of it, and shared counts, against a real Redis."""

import json
import socket
import threading
from collections import Counter
from contextlib import contextmanager, suppress
from datetime import timedelta
from urllib.parse import urlsplit

import pandas as pd
import pytest
import redis

from mediasched.errors import InputError, MediaschedError
from mediasched.pipeline.export import export_current, needs_export
from mediasched.serving import redis_plans
from mediasched.tables.aggregates import AD_DAY
from mediasched.warehouse import Warehouse
from tests.servers import free_port, redis_server, wait_until
from tests.serving.plans import (
    DAY,
    PASSWORD,
    ad_chances,
    article_chances,
    at,
    exported,
    open_server,
    publish,
    shown,
    varied_site,
    write_site,
)


@pytest.mark.parametrize("policy", ["allocation", "shaping"])
def test_the_command_exports_what_a_server_reads_from_the_warehouse(tmp_path, url, cli, policy):
    plan = publish(tmp_path, policy=policy, **varied_site(0))
    done = cli("export", write_site(tmp_path, 'prefix = "post"').file, "--redis", url)
    assert done.status == 0
    assert f"post:plan:{plan.manifest.run_id}" in done.out + done.err
    assert PASSWORD not in done.out + done.err
    cached, stored = open_server(url, prefix="post"), open_server(plan)
    for visitor in ({"device": "mobile"}, {}):
        assert ad_chances(cached, "home", visitor, at(12)) == ad_chances(stored, "home", visitor, at(12)) != {}
        assert article_chances(cached, visitor, at(12)) == article_chances(stored, visitor, at(12)) != {}
    with pytest.raises(InputError, match="no plan under the prefix 'mediasched'"):
        open_server(url)


def test_only_replaced_versions_expire_and_a_rollback_keeps_its_own(tmp_path, url):
    client, plans = redis.from_url(url), [exported(tmp_path, url, name) for name in "ab"]

    def lives():
        return [client.ttl(f"mediasched:plan:{plan.manifest.run_id}") for plan in plans]

    assert lives() == [pytest.approx(3600, abs=60), -1]
    Warehouse(tmp_path / "warehouse").restore(plans[0].manifest)
    for _ in range(2):
        export_current(write_site(tmp_path, "keep_seconds = 500"), url)
        assert lives() == [-1, pytest.approx(500, abs=60)]
    assert client.get("mediasched:current").decode() == plans[0].manifest.run_id


def test_a_reader_during_exports_sees_one_whole_plan_or_the_other(tmp_path, url):
    plans = [publish(tmp_path, [{"contract_id": f"{name}{n}"} for n in range(2000)]) for name in "ab"]
    site, done = write_site(tmp_path), threading.Event()
    export_current(site, url)

    def keep_exporting():
        while not done.is_set():
            plans.reverse()
            Warehouse.of(site).restore(plans[0].manifest)
            export_current(site, url)

    server, seen = open_server(url), Counter()
    expected = {(plan.manifest.run_id, name) for plan, name in zip(plans, "ab", strict=True)}

    def read():
        seen["switches"] += server.reload()
        seen[(ad := server.ads("home")[0]).context.run_id, ad.contract_id[0]] += 1
        return seen["switches"] >= 12

    (exporting := threading.Thread(target=keep_exporting)).start()
    try:
        wait_until(read, "twelve switches", pause=0)
    finally:
        done.set()
        exporting.join()
    assert set(seen) - {"switches"} == expected


@contextmanager
def cut_before_commit(url):
    """A way to the same Redis that breaks just before a transaction's last command, as if its sender were killed."""
    target, passed = ("127.0.0.1", urlsplit(url).port), bytearray()

    def answer(client, server):
        with suppress(OSError):
            while reply := server.recv(65536):
                client.sendall(reply)

    def relay():
        with suppress(OSError):
            while True:
                with listener.accept()[0] as client, socket.create_connection(target) as server:
                    threading.Thread(target=answer, args=(client, server), daemon=True).start()
                    while sent := client.recv(2**20):
                        before, commit, _ = sent.partition(b"EXEC\r\n")
                        server.sendall(before)
                        passed.extend(before)
                        if commit:
                            break
                    client.shutdown(socket.SHUT_RDWR), server.shutdown(socket.SHUT_RDWR)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, daemon=True).start()
        yield url.replace(f":{target[1]}/", f":{listener.getsockname()[1]}/"), passed
        listener.shutdown(socket.SHUT_RDWR)


def test_an_export_that_dies_leaves_the_old_plan_and_nothing_else(tmp_path, url):
    old, client = exported(tmp_path, url), redis.from_url(url)
    server = open_server(url)
    with cut_before_commit(url) as (broken, passed), pytest.raises(MediaschedError, match="servers keep the one"):
        exported(tmp_path, broken, "b")
    assert b"serving_contracts" in passed
    key = f"mediasched:plan:{old.manifest.run_id}"
    assert (client.keys("mediasched:plan:*"), client.ttl(key)) == ([key.encode()], -1)
    assert not server.reload()
    assert shown(open_server(url)) == [("a",)]


def newer(client, key):
    client.hset(key, "header", json.dumps(json.loads(client.hget(key, "header")) | {"format": 99}))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda client, key: client.hset(key, "serving_contracts", b"junk"), "does not match its checksum"),
        (lambda client, key: client.hdel(key, "serving_pages"), "does not match its checksum"),
        (lambda client, key: client.hset(key, "header", "[1"), "not JSON"),
        (lambda client, key: client.delete(key), "header is missing"),
        (newer, "Upgrade"),
    ],
)
def test_a_damaged_or_newer_version_is_refused(tmp_path, url, damage, message):
    exported(tmp_path, url)
    server = open_server(url)
    damage(redis.from_url(url), f"mediasched:plan:{exported(tmp_path, url, 'b').manifest.run_id}")
    with pytest.raises(MediaschedError, match=message):
        server.reload()
    assert shown(server) == [("a",)]


def test_servers_share_their_counts_and_a_new_one_learns_them(tmp_path, url):
    plan = exported(tmp_path, url, goal=100)
    one, other = open_server(url), open_server(plan, counts=url)
    shown(one, views=60), shown(other, views=30)
    assert redis.from_url(url).hgetall(f"mediasched:served:{DAY}") == {}  # no request talks to Redis
    for server in (one, other, one, one):
        server.sync()
    assert one.served() == other.served() == {"a": 90}
    with open_server(write_site(tmp_path, f'redis = "{url}"').file) as third:
        assert Counter(shown(third, views=50)) == {("a",): 10, (None,): 40}
    one.sync()
    assert set(shown(one, views=5)) == {(None,)}
    assert redis.from_url(url).hgetall(f"mediasched:served:{DAY}") == {b"a": b"100"}
    assert all(redis.from_url(url).ttl(key) > 0 for key in redis.from_url(url).keys("mediasched:served:*"))


def test_a_server_that_starts_after_a_refresh_does_not_count_the_morning_twice(tmp_path, url):
    nightly = exported(tmp_path, url, goal=30)
    with open_server(url) as morning:
        shown(morning, views=12)
    logged = pd.DataFrame({"day": [DAY], "contract_id": "a", "impressions": 10, "clicks": 0})
    exported(tmp_path, url, goal=20, revises=nightly, revised_at=at(11), aggregates={AD_DAY: logged})
    assert shown(open_server(url), views=50).count(("a",)) == 18


def test_readers_outlast_an_outage_and_then_send_what_they_counted(tmp_path, cli, caplog):
    port = free_port()
    with redis_server(tmp_path, PASSWORD, port) as url:
        exported(tmp_path, url)
        server = open_server(url, poll_seconds=0.01)
    assert shown(server, views=5) == [("a",)] * 5
    wait_until(lambda: len(server.status().errors) == 2, "both errors", pause=0.02)
    failed = cli("export", tmp_path / "site.toml", "--redis", url)
    assert failed.status == 1
    for text in (*server.status().errors, failed.err, caplog.text):
        assert f"Redis at 127.0.0.1:{port}" in text
        assert PASSWORD not in text and "Traceback" not in text
    with redis_server(tmp_path, PASSWORD, port), server:
        plan = exported(tmp_path, url, "b")
        wait_until(lambda: server.status()[::4] == (plan.manifest.run_id, ()), "the recovery", pause=0.02)
        assert redis.from_url(url).hgetall(f"mediasched:served:{DAY}") == {b"a": b"5"}


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        (PASSWORD, "hunter2", 1),
        (PASSWORD, "hunter2/x", 2),
        (PASSWORD, "hunter2#x", 2),
        ("redis://", "hunter2://", 2),
        ("/0", "/0?hunter2=1", 2),
        ("/0", "hunter2/0", 2),
    ],
)
def test_a_wrong_url_is_explained_without_showing_it(tmp_path, url, cli, old, new, status):
    publish(tmp_path)
    failed = cli("export", write_site(tmp_path).file, "--redis", url.replace(old, new))
    assert (failed.status, "Redis" in failed.err) == (status, True)
    assert "hunter2" not in failed.err and PASSWORD not in failed.err


def test_the_setting_exports_the_current_plan_and_no_other(tmp_path, url, cli, monkeypatch):
    client, plan, older = redis.from_url(url), publish(tmp_path), publish(tmp_path, day=DAY - timedelta(1))
    assert not needs_export(write_site(tmp_path), plan)
    assert "give --redis URL" in cli("export", tmp_path).err
    site = write_site(tmp_path, f'redis = "{url.replace(PASSWORD, "${CACHE_PASSWORD}")}"')
    assert "CACHE_PASSWORD" in cli("export", tmp_path).err
    monkeypatch.setenv("CACHE_PASSWORD", PASSWORD)
    assert not needs_export(site, older)
    assert needs_export(site, plan)
    assert client.keys() == []
    export_current(site)
    assert client.get("mediasched:current").decode() == plan.manifest.run_id


def test_a_slow_export_does_not_bury_a_plan_published_meanwhile(tmp_path, url, monkeypatch):
    export, later = redis_plans.export, []

    def overtaken(*arguments):
        monkeypatch.setattr(redis_plans, "export", export)
        later.append(exported(tmp_path, url, "b"))
        return export(*arguments)

    monkeypatch.setattr(redis_plans, "export", overtaken)
    exported(tmp_path, url)
    assert open_server(url).status().run_id == later[0].manifest.run_id
