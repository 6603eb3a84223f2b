"""The ads' side of the joint plan, from a plan whose contracts are paced."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from mediasched.planning.ads.day_supply import DaySupply
from mediasched.planning.ads.policies.allocation import goals_and_supply
from mediasched.planning.supply.landings import Landings, page_forecast
from mediasched.planning.supply.segments import Supply
from mediasched.solvers.steering import AdMarket
from mediasched.tables.forecast import SEGMENT_SHARES, USUAL_FORECAST
from mediasched.tables.schedule import SCHEDULE_HOURS
from mediasched.warehouse.plan import Plan


def ads_to_steer_for(plan: Plan, article_ids: Sequence[str], hours: int) -> tuple[AdMarket, bool]:
    """Today's contracts on the views that do not explore, in so many `hours`, and whether they are a sample.

    A contract needs what pacing counts on today and what it will lack at its end. It can catch up on any more.
    """
    goals, supply = goals_and_supply(plan)
    lacking = (goals.rows.shortfall / goals.rows.counted).to_numpy()
    need = np.minimum(goals.due + lacking, np.maximum(goals.terms.left_of_cap - goals.rows.explored.to_numpy(), 0))
    unexplored = 1 - plan.site.allocation.explore_share
    landings = Landings.read(plan)
    shares = plan.read(SEGMENT_SHARES, categorical=True)
    nothing_featured = SCHEDULE_HOURS.schema().empty_table().to_pandas()
    without = Supply(page_forecast(plan, nothing_featured), shares, Supply.read(plan).clusters)
    usual = Supply(plan.read(USUAL_FORECAST), shares, without.clusters)

    # A shortfall does not depend on CTRs, so nothing is lost by merging the hours that no contract tells apart.
    merged, first = supply.merging
    # A sample follows the planned and the usual views, so that it also has the pages that the best order leaves out.
    typical = np.bincount(merged, supply.views + unexplored * usual.views(plan.day)) / 2
    day = DaySupply.of(plan, goals.book, supply.segments.iloc[first].reset_index(drop=True), typical)
    drawn, market = day.sample
    rows = drawn.index.to_numpy()
    weight = unexplored * np.divide(market.views, typical[rows], out=np.ones(len(rows)), where=typical[rows] > 0)

    page = landings.pages.get_indexer(pd.Index(shares.page))
    hour = shares.hour.to_numpy()
    lands = (page >= 0) & (hour < hours)
    share = (shares.day_off_share if without.day_type[0] else shares.share).to_numpy()
    cells = (merged[lands], (page * hours + hour)[lands])
    of_readers = sp.csr_array((share[lands], cells), (len(first), len(landings.pages) * hours))
    ads = AdMarket(
        replace(market, views=weight * np.bincount(merged, without.views(plan.day))[rows]),
        need,
        goals.penalty,
        landings.views(article_ids),
        sp.csr_array(sp.diags_array(weight) @ of_readers[rows]),
    )
    return ads, not day.fits
