"""`init` maps the usual exports, and a run then reads what they mean."""

from datetime import date

import pytest

from mediasched.errors import InputError
from mediasched.onboarding.init import write_site
from mediasched.planning.articles.pool import is_published
from mediasched.site.catalogs import read_catalogs
from mediasched.site.settings import load_site
from mediasched.tables.catalogs import ARTICLES, CONTRACTS

AD_MANAGER = """Delivery report

Line item,Line item ID,Status,Start time,End time,Goal quantity,Impressions,Delivery rate type,CPM ($),Targeting
Spring,7001,Delivering,3/1/26 12:00 AM,3/13/26 11:59 PM,"44,000","40,000",Evenly,4.50,device=mobile
"""
KEVEL = """Id,Name,StartDateISO,EndDateISO,Impressions,GoalType,IsActive,DailyCapAmount
7001,Spring,2026-03-01T00:00:00Z,2026-03-13T23:59:00Z,44000,1,false,200
"""
AD_MANAGER_API = """id,startDateTime,endDateTime,goalType,unitType,Primary goal units (absolute),Impressions
7001,2026-03-01,2026-03-13,LIFETIME,IMPRESSIONS,44000,900
"""
WORDPRESS = """ID,post_date,post_content,post_title,post_status,embargo_until
1,2026-03-01 08:00:00,"One
two",Hello,publish,2026-03-04 22:00
2,2026-03-01 09:00:00,Three,Soon,draft,
"""


def init(folder, **exports):
    (folder / "views.csv").write_text("time,page\n" + "2026-03-01T10:00:00Z,home\n" * 20)
    files = {name: folder / f"export-{number}.csv" for number, name in enumerate(exports)}
    for name, content in exports.items():
        files[name].write_text(content)
    file, _ = write_site(folder, [str(folder)], "UTC", files)
    site = load_site(file)
    catalogs, problems = read_catalogs(site)
    assert not problems
    assert not any(rows.attrs["set_aside"].count for rows in catalogs.values())
    return site, catalogs


@pytest.mark.parametrize(
    ("export", "terms"),
    [
        (AD_MANAGER, {"status": "booked", "delivered": 40_000, "cpm": 4.5, "targeting": "device=mobile"}),
        (KEVEL, {"status": "paused", "daily_cap": 200}),
        (AD_MANAGER_API, {"goal_type": "impressions", "delivered": 900}),
    ],
    ids=["Ad Manager", "Kevel", "Ad Manager's API"],
)
def test_an_ad_server_s_export(tmp_path, export, terms):
    site, catalogs = init(tmp_path, contracts=export)
    expected = {
        "contract_id": "7001",
        "impressions": 44_000,
        "start": date(2026, 3, 1),
        "end": date(2026, 3, 13),
    } | terms
    assert catalogs[CONTRACTS][list(expected)].to_dict("records") == [expected]
    assert (site.audits.catalog_rows, len(site.logs)) == ("warn", 1)
    assert site.file.read_text().count("# Guessed from its name.") == len(site.catalog.columns["contracts"])


def test_a_cms_export(tmp_path):
    site, catalogs = init(tmp_path, articles=WORDPRESS)
    articles = catalogs[ARTICLES]
    assert (list(articles.title[is_published(articles)]), articles.available_from[0].hour) == (["Hello"], 22)
    assert '# articles = ["post_date", "post_content"]' in site.file.read_text()


def test_an_export_without_ids_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="no column that looks like a contract_id"):
        init(tmp_path, contracts="Advertiser,Goal\nBirch,5\n")
    assert not (tmp_path / "site.toml").exists()
