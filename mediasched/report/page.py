"""Puts the sections together into one file that loads nothing and runs no script."""

import re
from functools import cache, partial
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from mediasched.evaluation.findings import Evaluation
from mediasched.report import clicks, contracts, policies, quality, review, running_order, traffic, visitors, words
from mediasched.report.charts import house_style
from mediasched.warehouse import Plan
from mediasched.warehouse.reports import load_evaluation
from mediasched.wording import counted, format_cell

_SECTIONS = {
    "order": running_order.describe,
    "traffic": traffic.describe,
    "review": review.describe,
    "clicks": clicks.describe,
    "visitors": visitors.describe,
    "contracts": contracts.describe,
    "inventory": contracts.describe_inventory,
    "assignment": policies.describe_assignment,
    "shaping": policies.describe_shaping,
    "stories": policies.describe_stories,
    "quality": quality.describe,
}
"""Each gives its figures to the templates under its name, or None if the plan has nothing for it."""

_LONGEST_TEXT = 1500
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def render(plan: Plan) -> str:
    """The report as HTML. The same plan and evaluation always give the same page."""
    with house_style():
        return (
            _environment()
            .get_template("page.html")
            .render(
                {name: describe(plan) for name, describe in _SECTIONS.items()},
                plan=plan,
                made=plan.manifest.created.astimezone(plan.calendar.zone),
                evaluation=_evaluation(plan),
                clock=partial(words.clock_time, plan),
                facts_of=partial(words.facts_of, plan),
                proof=partial(words.proof, plan),
                proof_covers=words.PROOF_COVERS,
                gain=words.baseline_gain(plan),
            )
        )


def _evaluation(plan: Plan) -> Evaluation | None:
    """The latest evaluation. A damaged one must not cost the report, so it comes back empty and the page says so."""
    content = load_evaluation(plan.store)
    if content is None:
        return None
    try:
        return Evaluation.from_bytes(content)
    except ValueError:
        return Evaluation([], [])


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("mediasched.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printable,
    )
    environment.filters |= {
        "cell": format_cell,
        "chance": words.chance,
        "compact": words.compact,
        "counted": counted,
        "day_and_time": words.day_and_time,
        "long_day": words.long_day,
        "short_day": words.short_day,
        "whole": partial(format_cell, spec=",.0f"),
        "with_code": _with_code,
    }
    environment.tests |= {"known": pd.notna, "numeric": pd.api.types.is_numeric_dtype}
    return environment


def _printable(value: Any) -> Any:
    """Any text may come from a user's file, so it is cut to length and its control characters are replaced."""
    if not isinstance(value, str) or isinstance(value, Markup):
        return value
    if len(value) > _LONGEST_TEXT:
        value = f"{value[:_LONGEST_TEXT]}…"
    return _CONTROL.sub("\ufffd", value)


def _with_code(text: str) -> Markup:
    """Messages put the names of settings and commands between backticks."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(_printable(text)))))
