import pandas as pd
import pytest

from mediasched.errors import InputError
from mediasched.site.targeting import Matcher, Targeting, parse_slots, parse_tiers

SEGMENTS = pd.DataFrame(
    {"page": ["Sports", "news", "money"], "hour": [12, 17, 23], "device": ["phone", "tablet", "pc"]}
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", [1, 1, 1]),
        (" PAGE = sports | NEWS ; device!=tablet", [1, 0, 0]),
        ("hour=12-17", [1, 1, 0]),
        ("hour=22-12", [1, 0, 1]),
        ("hour=13-24", [0, 1, 1]),
    ],
)
def test_segments_and_single_visitors_match_alike(text, expected):
    rule = Targeting.parse(text, ["device"])
    assert list(Matcher(SEGMENTS).mask(rule)) == [rule.matches(row) for row in SEGMENTS.to_dict("records")] == expected


@pytest.mark.parametrize(
    ("text", "accepted", "refused"),
    [
        ("audience=auto", ["auto", "Travel | AUTO", '["travel", "auto"]', "[travel, auto]"], ["automatic", "[]"]),
        ("audience!=auto|7", ["travel|food", "(none)", "[]", "[70]"], ["auto|travel", "[1, 7]"]),
        ("audience=cars/*", ["food|cars/suv"], ["food|carsharing"]),
        ("device=auto", ["auto"], ["auto|travel"]),
        ("page=Sport/*", ["sport", "sport/", "SPORT/golf/open"], ["sports", "news/sport/golf"]),
        ("page!=/sport/golf/*", ["/sport", "/sport/golfers"], ["/sport/golf", "/sport/golf/1"]),
    ],
)
def test_lists_and_paths(text, accepted, refused):
    rule = Targeting.parse(text, ["device", "audience"], ["audience"])
    (clause,) = rule.clauses
    values = accepted + refused
    assert [value for value in values if clause.accepts(value)] == accepted
    assert list(pd.Series(values)[Matcher(pd.DataFrame({clause.name: values})).mask(rule)]) == accepted


def test_weekdays_go_by_name():
    assert [day for day in range(7) if Targeting.parse("weekday=Fri-sunday", []).allows("weekday", day)] == [4, 5, 6]


@pytest.mark.parametrize(
    ("text", "message"), [("devise=pc", "'device'"), ("page", "not a clause"), ("hour=25", "no hour")]
)
def test_bad_targeting_says_why(text, message):
    with pytest.raises(InputError, match=message):
        Targeting.parse(text, ["device"])


def test_slots_and_tiers():
    assert (parse_slots("2"), parse_slots("Top|side")) == (("1", "2"), ("top", "side"))
    assert parse_tiers("10000:14|20000:10") == ((10_000, 14), (20_000, 10))
    for text, message in (("20:5|10:4", "overlap"), ("10:4|20:5", "rise"), ("10", "not a tier")):
        with pytest.raises(InputError, match=message):
            parse_tiers(text)


def test_tiers_as_people_write_them():
    assert parse_tiers("10,000: $14.50 | 20 000:9,5") == ((10_000, 14.5), (20_000, 9.5))


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (parse_slots, "top, side", "Join up to 1000 names"),
        (parse_slots, "1001", "up to 1000"),
        (parse_tiers, "1000:1,250", "not a tier"),
        (parse_tiers, "|".join(f"{end}:1" for end in range(1, 102)), "over 100 tiers"),
        (lambda text: Targeting.parse(text, []), "page=a;" * 101, "over 100 clauses"),
        (lambda text: Targeting.parse(text, []), "page=" + "a|" * 50_000, "100,000 characters"),
    ],
    ids=range(6),
)
def test_a_list_that_is_doubtful_or_too_long_is_refused(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse(text)
