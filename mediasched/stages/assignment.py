"""Chooses the ads that each page rotates in each hour, and projects what the rotations deliver."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mediasched.arrays import Floats
from mediasched.planning.ads.policies.allocation import goals_and_supply
from mediasched.planning.ads.policies.assignment import HourByPage, Rotations
from mediasched.planning.ads.terms import tiers_of_priority
from mediasched.planning.rates import AdRates
from mediasched.solvers.allocation import Market
from mediasched.solvers.allocation.replay import ServingRule, replay
from mediasched.solvers.allocation.solver import relative_gap
from mediasched.solvers.assignment.solver import Assignment, PossibilityGraph, assign_ads, make_room
from mediasched.stages.auditing import exceeds
from mediasched.stages.run import OpenRun
from mediasched.tables.assignment import ASSIGNMENT
from mediasched.warehouse.facts import AssignmentFacts
from mediasched.warehouse.plan import Plan
from mediasched.wording import some_of


def build(run: OpenRun) -> None:
    goals, supply = goals_and_supply(run)
    ids = goals.book.ids
    rotations = Rotations.read(run, supply)
    rates = AdRates.read(run)
    tiers = tiers_of_priority(goals.book)
    delivered = np.zeros(len(ids))
    clicks = 0.0
    tables = []
    assignments = []
    unplaced: set[str] = set()
    for hour, segments in supply.hours():
        if hour % 6 == 0 and not supply.fits:
            run.progress(f"from {hour:02}:00 on")
        by_page = HourByPage(supply, segments, rotations.pages)
        graph = by_page.graph(rates, wanted=goals.most > 0)
        if not len(graph.ad):
            continue
        chosen = goals.book.sponsors[graph.ad]  # a sponsorship is on every page that it matches, beside the rotation
        others = np.flatnonzero(~chosen)
        if len(others):
            open_places = replace(graph, page=graph.page[others], ad=graph.ad[others], ctr=graph.ctr[others])
            assignment = _assign(run, open_places, rotations, by_page)
            assignments.append(assignment)
            unplaced.update(ids[np.intersect1d(assignment.unplaced, open_places.ad)])
            chosen[others[assignment.chosen]] = True

        page, ad = graph.page[chosen], graph.ad[chosen]
        rotating = by_page.rotating(rates, page, ad)
        served = _serve(rotating.market, tiers, np.maximum(goals.most - delivered, 0))
        impressions = by_page.by_placement(rotating.placement, served)
        delivered += impressions.sum(axis=0)
        clicks += float(rotating.market.by_contract(served * rotating.ctr) @ goals.terms.rendered)
        rows = pd.DataFrame({"page": rotations.pages[page], "hour": hour, "contract_id": ids[ad]})
        tables.append(rows.assign(ctr=graph.ctr[chosen], impressions=impressions[page, ad]))
    run.write(ASSIGNMENT, pd.concat(tables) if tables else pd.DataFrame())

    total = sum(each.total_ctr for each in assignments)
    bound = sum(each.upper_bound for each in assignments)
    gap = relative_gap(total, bound)
    run.record(
        AssignmentFacts(total_ctr=total, upper_bound=bound, gap=gap, expected_clicks=clicks, unplaced=len(unplaced))
    )
    if unplaced and run.site.policy == "assignment":
        run.warn(
            f"In some hours no page has room for {some_of(sorted(unplaced))}. Raise `rotation` in the pages catalog, "
            "or leave it empty with `make_room` on."
        )


def audit(plan: Plan) -> Iterator[str]:
    """Holds the rotations to the catalogs, the goals and the forecast."""
    goals, supply = goals_and_supply(plan)
    rotations = Rotations.read(plan, supply)
    rows = plan.read(ASSIGNMENT)
    page = rotations.pages.get_indexer(rows.page)
    ad = pd.Index(goals.book.ids).get_indexer(rows.contract_id)
    matched = np.zeros(len(rows))
    slots = np.zeros(len(rows))
    page_slots = np.array([len(goals.book.slots(name)) for name in rotations.pages])
    for hour, segments in supply.hours():
        own = ((rows.hour == hour) & (page >= 0) & (ad >= 0)).to_numpy()
        by_page = HourByPage(supply, segments, rotations.pages)
        matched[own] = by_page.matched()[page[own], ad[own]]
        slots[own] = (by_page.views * page_slots)[page[own]]
    if not matched.all():
        yield "The assignment puts a contract where its flight, targeting or keywords do not allow it."
        slots[matched == 0] = np.inf

    planned = rows.groupby("contract_id").impressions.sum().reindex(goals.book.ids, fill_value=0)
    over = exceeds(planned, goals.most)
    if over.any():
        yield f"The assignment gives {some_of(planned.index[over])} more than the day allows."
    rules = goals.book.rules
    if len(rules.reach) and exceeds(rows.impressions, matched * rules.reach[ad]).any():
        yield "The assignment gives a contract more than its share or its frequency cap allows."
    in_rotation = rows.groupby(["page", "hour"]).impressions
    if exceeds(in_rotation.transform("sum"), slots).any():
        yield "The assignment puts more impressions on a page than it has slots."
    takes_turns = pd.Series(~np.r_[goals.book.sponsors, False][ad]).groupby([rows.page, rows.hour])
    too_long = rotations.fixed[page] & (takes_turns.transform("sum") > rotations.size[page])
    if too_long.any():
        yield f"More ads take turns on {some_of(rows.page[too_long].unique())} than the pages catalog allows."


def _assign(run: OpenRun, graph: PossibilityGraph, rotations: Rotations, by_page: HourByPage) -> Assignment:
    size = rotations.size
    if run.site.assignment.make_room:
        size = make_room(graph, size, np.where(rotations.fixed, 0, by_page.views))
    return assign_ads(graph, size)


def _serve(rotating: Market, tiers: Floats, limit: Floats) -> Floats:
    """[pair] An hour's impressions. On each view, the placed ads that target it take equal turns within a priority."""
    return replay(rotating, ServingRule.turns(tiers[rotating.contract]), limit)
