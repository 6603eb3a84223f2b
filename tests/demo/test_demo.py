import shlex
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

from mediasched.cli.app import build_app
from mediasched.demo import write_demo
from mediasched.errors import InputError
from mediasched.serving import Server
from mediasched.site.settings import load_site
from mediasched.tables.catalogs import ARTICLES, CONTRACTS
from mediasched.tables.forecast import SEGMENT_VALUES
from mediasched.tables.serving import SERVING_ARTICLES

DAY = date(2026, 10, 25)  # the clocks go back


def tiny(folder, **options):
    return write_demo(folder, **{"days": 1, "scale": 0.01, "day": DAY} | options)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_demo(tmp_path_factory.mktemp("demo"), days=4, scale=0.5, day=DAY).site_file.parent


def test_decay_emerges_from_returning_visitors(folder):
    slot = pd.read_parquet(folder / "logs/teasers").query("module == 'featured' and not test_bucket")
    minutes = (slot.ts - slot.groupby("article_id").ts.transform("min")).dt.total_seconds() / 60
    early, late = minutes < 20, minutes.between(40, 60)  # every article stays for an hour
    first_sight = ~slot.duplicated(["visitor", "article_id"])
    assert slot.clicked[late].mean() < 0.8 * slot.clicked[early].mean()
    assert slot.clicked[late & first_sight].mean() == pytest.approx(slot.clicked[early & first_sight].mean(), rel=0.2)


def test_the_editors_kept_the_catalogs_rules(folder):
    shown = pd.read_parquet(folder / "logs/teasers").query("not test_bucket")
    articles = pd.read_csv(folder / "articles.csv", index_col="article_id")
    opens, closes = (
        shown.article_id.map(pd.to_datetime(articles[name], utc=True)) for name in ("available_from", "available_until")
    )
    assert shown.ts.between(opens, closes, inclusive="left").all()
    runs = shown.query("module == 'featured'").groupby("article_id").ts
    minutes = (runs.max() - runs.min()).dt.total_seconds() / 60
    assert len(minutes) == 5 * 12
    assert not (minutes > articles.max_minutes[minutes.index]).any()
    assert articles.title.is_unique


def test_the_ad_server_kept_to_flights_slots_and_bookings(folder):
    ads, contracts = (
        pd.read_parquet(folder / "logs/ads"),
        pd.read_csv(folder / "contracts.csv", index_col="contract_id"),
    )
    day = ads.ts.dt.tz_convert("Europe/Berlin").dt.date.astype(str)
    assert day.between(ads.campaign.map(contracts.start.str[:10]), ads.campaign.map(contracts.end)).all()
    promised = contracts.impressions[contracts.goal_type.isna()].dropna()
    assert (promised >= ads.campaign.value_counts().reindex(promised.index, fill_value=0)).all()
    assert "quay-market" not in set(ads.campaign)
    assert set(ads.page[ads.campaign == "coastal-ferries"]) == {"travel"}
    assert (ads.page == "travel").sum() <= (pd.read_parquet(folder / "logs/views").page == "travel").sum()


def test_the_book_has_every_term_and_a_server_can_do_what_the_logs_show(small_site):
    plan = small_site.plan
    contracts = plan.read(CONTRACTS)
    unused = [each.name for each in CONTRACTS.values if contracts[each.name].dropna().isin([each.default]).all()]
    assert unused == ["max_impressions"]
    assert "city|inland" in set(plan.read(SEGMENT_VALUES).folded)
    assert "unfinished" in set(plan.read(ARTICLES).article_id) - set(plan.read(SERVING_ARTICLES).article_id)
    with Server(small_site.site_file, poll_seconds=None, clock=(plan.start + timedelta(hours=12)).timestamp) as server:
        featured, personal = (
            [decide({"user_id": n}) for n in range(2000)] for decide in (server.featured, server.article)
        )
    assert any(each.explore and each.article_id.startswith(f"{plan.day + timedelta(1):%y%m%d}") for each in featured)
    assert len({each.article_id for each in personal if each.explore}) > 5


def test_a_seed_gives_the_same_site_and_a_second_demo_replaces_the_first(tmp_path):
    tiny(tmp_path / "a")
    tiny(tmp_path / "b", days=2, seed=1)
    assert contents(tmp_path / "a") != contents(tmp_path / "b")
    (tmp_path / "b/warehouse").mkdir()
    (tmp_path / "b/warehouse/old").touch()
    tiny(tmp_path / "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_somebody_elses_folder_is_left_alone(tmp_path, cli):
    (tmp_path / "site.toml").write_text("mine")
    done = cli("demo", tmp_path)
    assert (done.status, list(contents(tmp_path).values())) == (2, [b"mine"])
    assert "not a demo's folder" in done.err
    with pytest.raises(InputError, match="Cannot write the demo"):
        tiny(tmp_path / "site.toml")


def test_the_command_writes_the_site_has_its_day_planned_and_says_how_to_serve_it(tmp_path, cli, monkeypatch):
    planned = []
    monkeypatch.setattr("mediasched.cli.run.run", lambda file, day: planned.append((load_site(file).timezone, day)))
    done = cli("demo", tmp_path / "a demo", "--date", DAY, "--days", 1, "--scale", 0.01)
    assert (done.status, planned) == (0, [("Europe/Berlin", DAY)])
    program, name, *arguments = shlex.split(done.out.splitlines()[-1])
    options = get_command(build_app()).commands[name].make_context(name, arguments).params
    assert (program, name, options["source"]) == ("mediasched", "serve", str(tmp_path / "a demo"))
    assert Path(options["static"], "index.html").is_file()
