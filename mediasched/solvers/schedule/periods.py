"""A schedule's clicks, by article and by period of the day."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mediasched.arrays import Floats, Ints
from mediasched.solvers.schedule.articles import Article
from mediasched.solvers.schedule.result import Placement, Schedule


def whole_runs(schedule: Schedule, past: Sequence[Placement]) -> list[Placement]:
    """A schedule's runs, with the parts of its `past` that lie before the day."""
    began = {run.article_id: run.start for run in past}
    runs = [replace(run, start=began.get(run.article_id, run.start)) for run in schedule.placements]
    placed = {run.article_id for run in runs}
    return [*(run for run in past if run.article_id not in placed), *runs]


def period_clicks(views: Floats, articles: Sequence[Article], runs: Sequence[Placement], period: Ints) -> Floats:
    """[article, period] `period` numbers each minute's. The run of any other article is left out."""
    row = {article.article_id: at for at, article in enumerate(articles)}
    clicks = np.zeros((len(articles), period.max() + 1))
    for run in runs:
        if run.article_id in row and run.end > 0:
            at = row[run.article_id]
            minutes = slice(max(run.start, 0), run.end)
            ctr = articles[at].run_ctr(run.start, run.end)
            np.add.at(clicks[at], period[minutes], views[minutes] * ctr)
    return clicks
