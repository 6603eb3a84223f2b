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
        views="time;page;device\n2026-03-01T23:30:07Z;home;mobile\n2026-03-01T23:31:07Z;news;pc\n2026-02-27;home\n",
        ads="time,contract_id\n2026-03-01T23:30:07Z,007\n",
        contracts=f'{HEADER}7,"12,000",01/03/2026,31/03/2026,device=mobil,Ana\n',
    )
    done = cli("check", tmp_path)
    assert done.status == 0
    for shown in ("2026-03-02 08:30:07", "home 50%", "12,000", "2026-03-31", "not used: Sold by", "--date 2026-03-03"):
        assert shown in done.out
    for warned in ("1 of 3 rows", "The nearest is 'mobile'", "ads log (007) is in the contracts catalog (7)"):
        assert warned in done.err
    assert "All is well" not in done.out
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


@pytest.mark.parametrize("content", ["", "\n"])
def test_a_site_whose_views_log_is_empty_is_not_well(tmp_path, cli, content):
    save(tmp_path, views=content, ads="", contracts=HEADER)
    done = cli("check", tmp_path)
    assert (done.status, done.out.count("no rows yet")) == (2, 2)
    assert "hold no views" in done.err


def check_views(cli, folder, rows, log="", site=""):
    (folder / "site.toml").write_text(f'timezone = "UTC"\n{site}\n[[logs]]\nkind = "views"\npath = "*.csv"\n{log}')
    for number, lines in enumerate(rows):
        (folder / f"{number}.csv").write_text("\n".join(["time,page,status,event_id", *lines]))
    return cli("check", folder)


def sound(ids, page="home", status=200):
    return [f"2026-03-01 10:00:07,{page},{status},{each}" for each in ids]


def test_it_accounts_for_every_row(tmp_path, cli):
    others = [*sound([1, 2], status=404), *sound([3], page="test"), "2099-01-01,home,200,x", "soon,home,200,y"]
    log = """id = "event_id"\nwhere = "status = 200 AND page != 'test'\""""
    (tmp_path / "empty.jsonl").touch()
    served = '\n[[logs]]\nkind = "ads"\npath = "*.jsonl"\nwhere = "log = \'ads\'"\nid = "event_id"'
    done = check_views(cli, tmp_path, [sound(range(200)) + others, sound(range(7))], log + served)
    assert "no rows yet in the ads log *.jsonl" in done.err
    expected = (
        "212 rows read 2 rows filtered out: not status = 200 1 row filtered out: not page != 'test' 7 rows repeated "
        "1 row rejected 201 rows counted Its last events are on 2026-03-01. That day has 200 views."
    )
    assert expected in " ".join(done.out.split())
    assert ("All is well" in done.out, "--date 2026-03-02" in done.out) == (True, True)


@pytest.mark.parametrize(
    ("rows", "settings", "problem"),
    [
        (sound(range(73)) + ["soon,home,200,x"] * 27, {}, "27.0% of the rows of *.csv on 2026-03-01 cannot be read"),
        (sound([1]), {"site": 'front_page = "start"'}, "no view has the page 'start'"),
        (sound([1]), {"log": 'where = "rank() over (order by page) = 1"'}, "window"),
        (sound([1]), {"site": 'serving = { redis = "redis://${NO_SUCH_HOST_IS_SET}" }'}, "which is not set"),
    ],
    ids=["unreadable rows", "front page", "filter", "Redis"],
)
def test_all_is_not_well_if_the_run_would_fail(tmp_path, cli, rows, settings, problem):
    done = check_views(cli, tmp_path, [rows], **settings)
    assert (done.status, "mediasched run" in done.out) == (2, False)
    assert problem in done.err


def test_it_says_when_it_has_read_only_a_part_and_warns_of_repeats(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("mediasched.onboarding.check._MOST_FILES", 4)
    done = check_views(cli, tmp_path, [sound(range(5))] * 5)
    assert ("5 rows read in the newest 1 file" in done.out, "All is well" in done.out) == (True, False)
    assert "20 of 25 rows in the newest files of *.csv repeat an earlier event_id" in done.err
