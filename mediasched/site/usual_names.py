"""What ad servers and content systems call the catalogs' columns, and which headers look like a rule."""

import re
from collections.abc import Collection, Iterable

from mediasched.readers.text import column_name, known_name
from mediasched.readers.typos import is_near_miss
from mediasched.site.targeting import BUILT_IN
from mediasched.tables.spec import Table

# For each column, the likeliest header comes first.
_USUAL_NAMES = {
    "contracts": {
        "contract_id": "line_item_id flight_id id line_item campaign_id",
        "impressions": "goal_quantity goal_units goal_amount impression_goal goal quantity contracted_quantity "
        "units_bought booked_impressions primary_goal_units primary_goal_units_(absolute)",
        "start": "start_date_time start_date_iso start_date start_time flight_start",
        "end": "end_date_time end_date_iso end_date end_time flight_end",
        "status": "line_item_status delivery_status state is_active active",
        "pacing": "delivery_rate_type delivery_rate deliver_impressions",
        "delivered": "impressions_delivered delivered_impressions lifetime_impressions",
        "daily_cap": "daily_cap_amount daily_impression_cap daily_limit max_daily_impressions",
        "share": "share_of_voice sov",
        "frequency_cap": "frequency_caps frequency_capping",
        "exclusion": "competitive_exclusion exclusion_label",
        "priority": "line_item_priority priority_value",
        "goal_type": "unit_type goal_unit",
    },
    "articles": {
        "article_id": "post_id content_id story_id id nid",
        "title": "post_title headline",
        "page": "section category",
        "status": "post_status publication_status publish_status state is_published",
        "available_from": "embargo_until embargoed_until embargo publish_at published_at publish_date post_date",
        "available_until": "expires_at expire_at expiry_date expiration_date expires expiry unpublish_at",
    },
}
_RULE_WORDS = re.compile(
    r"(?:^|_)(?:(?:is|in)?active|\w*status|state|embargo\w*|caps?|capping|capped|\w*limits?|paused|enabled|disabled"
    r"|archived|deleted|hidden|visib\w+|(?:un)?publish(?:ed)?|draft|expir\w+|start|end|until|freq\w*|exclu\w+|priority"
    r"|target\w*|delivered|pinned|sticky|goals?|quantity|units|day_?part\w*|password|post_date"
    r"|(?:item|flight|cost|rate|post|^)_?type)(?:_|$)"
)
_NO_RULES = ("title", "page")


def usual_headers(table: Table) -> list[str]:
    return " ".join(_USUAL_NAMES.get(table.name, {}).values()).split()


def guess_columns(table: Table, headers: Collection[str], missing: Iterable[str]) -> dict[str, str]:
    """For those of a catalog's `missing` columns that one of the `headers` seems to hold, that header."""
    usual = _USUAL_NAMES.get(table.name, {})
    left = list(headers)
    guesses = {}
    for name in missing:
        found = [header for header in left if is_near_miss(header, name)]
        found += [header for each in usual.get(name, "").split() for header in left if known_name(header, [each])]
        if found:
            guesses[name] = found[0]
            left.remove(found[0])
    return guesses


def looks_like_a_rule(header: str, attributes: Iterable[str], guessed_as: str | None) -> bool:
    """Whether a column that is not read may hold a rule or a state."""
    words = re.sub(r"\W+", "_", column_name(header))
    targetable = [column_name(name) for name in (*attributes, *BUILT_IN)]
    spellings = [form for name in targetable for form in (name, f"{name}s", f"{name.removesuffix('y')}ies")]
    names_an_attribute = any(f"_{form}_" in f"_{words}_" for form in spellings)
    return names_an_attribute or bool(_RULE_WORDS.search(words)) or guessed_as not in (None, *_NO_RULES)
