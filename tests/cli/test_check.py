import pytest

pytestmark = pytest.mark.usefixtures("spark")

SITE = """timezone = "Asia/Tokyo"
attributes = ["device"]
{more}
catalog = {{ contracts = "contracts.csv" }}
logs = [{{ kind = "views", path = "views.csv" }}, {{ kind = "ads", path = "ads.csv" }}]
"""
HEADER = "contract_id,impressions,start,end,targeting,Sold by\n"


def save(folder, more="", **files):
    (folder / "site.toml").write_text(SITE.format(more=more))
    for name, content in files.items():
        (folder / f"{name}.csv").write_text(content)


def test_it_shows_what_was_read_and_warns_of_what_looks_wrong(tmp_path, cli):
    save(
        tmp_path,
        views="time;page;device\n2026-03-01T23:30:07Z;home;mobile\n2026-03-01T23:31:07Z;news;pc\nsoon;home;pc\n",
        ads="time,contract_id\n2026-03-01T23:30:07Z,007\n",
        contracts=f'{HEADER}7,"12,000",01/03/2026,31/03/2026,device=mobil,Ana\n',
    )
    done = cli("check", tmp_path)
    assert done.status == 0
    for shown in ("2026-03-02 08:30:07", "home 50%", "12,000", "2026-03-31", "not used: Sold by", "--date 2026-03-03"):
        assert shown in done.out
    for warned in ("1 of 3 sampled rows", "The nearest is 'mobile'", "ads log (007) is in the contracts catalog (7)"):
        assert warned in done.err
    assert not (tmp_path / "warehouse").exists()


def test_it_lists_the_problems_of_all_files_at_once(tmp_path, cli):
    save(
        tmp_path,
        'country = "Atlantis"',
        views="time,page\nsoon,home\n",
        ads="time,contract\n2026-03-01T23:30:07Z,007\n",
        contracts=f"{HEADER}a,many,2026-03-01,2026-03-31\nb,1,2026-03-02,2026-03-01\n",
    )
    done = cli("check", tmp_path)
    assert done.status == 2
    for problem in ("'many' is no number", "start past its end", "Atlantis", "not a time", "no column 'contract_id'"):
        assert problem in done.err
    assert "mediasched run" not in done.out
