"""Lists and paths are served as the catalog's targeting says, whether or not the logs have shown them."""

from itertools import combinations, product

import pytest

from mediasched.site.targeting import Targeting
from tests.serving.plans import ad_chances, at, open_server, publish, site_with_parts

PAGES = ["home", "quiz", "sport", "sports", "Sport/Golf", "sport/golf/open", "sport/golfers", "sport/chess/1", ""]
MEMBERS = ["cars", "cars/suv", "Travel", "food", "made-up"]
LISTS = [None, "[]", '["food", "cars"]', ["travel", "cars"], *MEMBERS, *map("|".join, combinations(MEMBERS, 2))]


@pytest.mark.parametrize("policy", ["allocation", "assignment", "shaping"])
def test_every_view_has_the_contracts_that_match_it(tmp_path, policy):
    site = site_with_parts()
    site["contracts"] = [each | {"alpha": 0.1} for each in site["contracts"]]
    rules = {
        each["contract_id"]: Targeting.parse(each["targeting"], ["audience"], ["audience"])
        for each in site["contracts"]
    }
    server = open_server(publish(tmp_path, policy=policy, **site))
    for page, audience in product(PAGES, LISTS):
        view = {"page": page or "(none)", "audience": audience or "(none)"}
        matching = {name for name, rule in rules.items() if rule.matches(view)}
        assert set(ad_chances(server, page, {"audience": audience}, at(12), explore=True)) == matching, view
        assert set(ad_chances(server, page, {"audience": audience}, at(12))) <= matching, view
    assert [len(server.ads(page)) for page in ("sport/chess", "sport/chess/open", "sport/darts")] == [2, 2, 1]


def test_only_a_planned_segment_s_own_values_get_its_rows(tmp_path):
    site = site_with_parts()
    site["seen"]["audience"] = ("cars|travel", "(other)")
    row = {"page": "home", "hour": 12, "probability": 1.0}
    lp = [
        row | {"audience": "cars|travel", "contract_id": "both"},
        row | {"audience": "(other)", "contract_id": "walkers"},
    ]
    server = open_server(publish(tmp_path, lp=lp, **site))

    def chances(audience):
        return ad_chances(server, "home", {"audience": audience}, at(12))

    assert chances('["Travel", "cars"]') == {"both": 1}
    assert chances("made-up|knitting") == {"walkers": 1}
    assert chances("made-up|cars") == pytest.approx({"all": 0.1, "drivers": 0.1})


def test_made_up_values_share_one_sampler(tmp_path):
    server = open_server(publish(tmp_path, **site_with_parts()))
    for number in range(50):
        server.ads(f"sport/{number}", {"audience": f"cars|{number}"})
    (cache,) = server._plan._caches.values()
    assert len(cache._entries) == 1


def test_a_story_arrives_by_a_member_and_a_path(tmp_path):
    story = {"story_id": "s", "length": 1, "value": 1.0, "targeting": "audience=cars; page=sport/*"}
    stories = [story | {"beta": 0.8, "method": "greedy", "positions": 1}]
    server = open_server(publish(tmp_path, stories=stories, **site_with_parts()))
    visit = server.visit({"audience": "travel|cars"})
    assert [[frame.story_id for frame in visit.frames(page)] for page in ("home", "sport/darts")] == [[], ["s"]]
