"""What the forecast stage takes from Spark: the sums of past views, and the segments' values and shares."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from mediasched.logs.sums.traffic import Kept, SegmentHistory, TrafficSums
from mediasched.models.forecast.special_days import DayTypes
from mediasched.planning.ads.book import Book
from mediasched.planning.audience_sample import AudienceSample, sample_audiences
from mediasched.planning.supply.clustering import (
    cluster,
    hourly_audiences,
    named_values,
    share_rows,
    stand_ins,
    summed_audiences,
)
from mediasched.planning.supply.featured import FeaturedReaders
from mediasched.planning.supply.long_history import LongHistory
from mediasched.planning.supply.segments import Clusters
from mediasched.planning.supply.site_forecast import PageHours, SiteForecast
from mediasched.planning.supply.traffic import Traffic, read_day_types
from mediasched.readers.text import normalise
from mediasched.site.calendar import days_between
from mediasched.site.parts import is_stand_in, targeted_parts
from mediasched.site.targeting import Targeting
from mediasched.stages.run import OpenRun
from mediasched.tables.aggregates import PAGE_MINUTE, SEGMENT_VIEWS
from mediasched.tables.catalogs import ARTICLES, CONTRACTS, PAGES, SPECIAL_DAYS, STORIES
from mediasched.tables.forecast import POOLED, SEGMENT_SHARES, SEGMENT_VALUES
from mediasched.wording import some_of

_ROWS_FOR_HOURS = 3_000_000
"""From about so many rows a sampled forecast learns at which hours each value comes."""


@dataclass(frozen=True)
class ViewsHistory:
    """The sums of the past views, from which a forecast can be made as of any day."""

    run: OpenRun
    sums: TrafficSums
    long_history: LongHistory
    day_types: DayTypes
    front_page: str
    sample_step: float | None
    """That of the `AudienceSample`, if the segments are one."""

    def traffic(self, last: date, end: datetime | None = None) -> Traffic:
        """The models' days up to `last`, or on to the instant `end`."""
        first = last - timedelta(days=self.run.site.history_days - 1)
        return Traffic.of(self.sums.minutes, self.run.site, self.day_types, first, end or self.run.calendar.end(last))

    def featured_readers(self, traffic: Traffic) -> FeaturedReaders | None:
        pages = PageHours.of(self.sums.pages, traffic, self.front_page)
        days = [traffic.first + timedelta(days=row) for row in range(traffic.timeline.days)]
        day_off = np.array([self.day_types.is_off(day) for day in days])
        return FeaturedReaders.read(self.run, traffic, pages.names, pages.views, day_off)

    def site_forecast(self, traffic: Traffic, featured: FeaturedReaders | None = None) -> SiteForecast:
        pages = PageHours.of(self.sums.pages, traffic, self.front_page)
        return SiteForecast(traffic, pages, self.long_history, self.day_types, self.run.calendar, featured)


def read_history(run: OpenRun, last: date, until: date) -> ViewsHistory:
    """Writes `SEGMENT_VALUES` and `SEGMENT_SHARES`, for a forecast up to the day `until`.

    It reads one day more than the models take, to score `last`.
    """
    site = run.site
    first = last - timedelta(days=site.history_days)
    earliest = min(first, run.day - timedelta(days=site.forecast.like_days))
    long_history = LongHistory.read(run, last, similar_from=earliest)
    day_types = read_day_types(site, run.read(SPECIAL_DAYS), min(earliest, long_history.first), until)

    rows = run.history_in_spark(SEGMENT_VIEWS, first, last)
    segments = SegmentHistory(rows, site.attributes, last, site.spark.driver_rows)
    clusters, kept, audiences = _cluster(run, segments)
    sample = _sample(run, audiences)
    front_spellings = [value for value in kept["page"] if normalise(value) == normalise(run.front_page)]
    sums = segments.traffic_sums(
        run.history_in_spark(PAGE_MINUTE, first),
        front_page=[run.front_page, *front_spellings],
        kept=kept,
        days_off=[day for day in days_between(first, last) if day_types.is_off(day)],
        value_step=sample.views.sum() / _ROWS_FOR_HOURS if sample else None,
    )
    run.write(SEGMENT_SHARES, _shares(sums.mix, clusters, list(kept), sample))
    sums = replace(sums, pages=clusters.frame(sums.pages))
    front_page = clusters.kept["page"].get(normalise(run.front_page), run.front_page)
    return ViewsHistory(run, sums, long_history, day_types, front_page, sample.step if sample else None)


def _cluster(run: OpenRun, segments: SegmentHistory) -> tuple[Clusters, Kept, pd.DataFrame]:
    """The clusters, the logged values that they keep apart, and the audiences in them with their recent views."""
    site = run.site
    names = ["page", *site.attributes]
    lists = site.list_attributes
    targetings = {*run.read(CONTRACTS).targeting, *run.read(STORIES).targeting}
    rules = [Targeting.parse(text, site.attributes, lists) for text in targetings]
    pages = run.read(PAGES).page
    named = named_values(rules, [run.front_page, *pages, *run.read(ARTICLES).page.dropna()], site.attributes)
    parts = targeted_parts(rules, pages, site.attributes, lists)
    with segments.audiences_cached():
        pooled_into = {name: stand_ins(segments.values(name), parts[name]) for name in names if parts[name].terms}
        segments.pool_into(pooled_into)
        values = segments.busiest_values(named, site.forecast.max_values)
        busiest = {name: list(values.value[values.name == name]) for name in names}
        audiences = segments.audiences(busiest)
    rows = cluster(values, audiences, named, site.forecast, pooled_into, lists)
    run.write(SEGMENT_VALUES, rows)
    clusters = Clusters(rows, lists)
    audiences = clusters.frame(audiences)
    pooled = [name for name in names if any(is_stand_in(each, name in lists) for each in audiences[name].unique())]
    if pooled:
        run.note(f"Low-traffic values of {some_of(pooled)} share the segment value {POOLED}.")
    kept = {name: [value for value in busiest[name] if clusters.of(name, value) != POOLED] for name in names}
    return clusters, kept, audiences


def _sample(run: OpenRun, rows: pd.DataFrame) -> AudienceSample | None:
    """None if the audiences are few enough."""
    most = run.site.forecast.max_audiences
    audiences, views = summed_audiences(rows, ["page", *run.site.attributes])
    if len(audiences) <= most:
        return None
    run.progress(f"sampling {len(audiences):,} audiences")
    book = Book.read(run)
    sample = sample_audiences(audiences, views, book.where(book.last_day >= run.day.toordinal()), most, run.site.seed)
    run.note(
        f"The logs have {len(audiences):,} combinations of a page and attribute values, so the segments are a weighted "
        f"sample of {len(sample.views):,} that covers every contract. Ads are allocated by `smooth`, and their "
        "proofs hold for that sample. For a larger one, raise `max_audiences` under [forecast]."
    )
    return sample


def _shares(mix: pd.DataFrame, clusters: Clusters, names: list[str], sample: AudienceSample | None) -> pd.DataFrame:
    if sample is None:
        return share_rows(*hourly_audiences(clusters.frame(mix), names))
    values = [clusters.of(name, value) for name, value in zip(mix.name, mix.value, strict=True)]
    return share_rows(sample.audiences, sample.by_hour(mix.assign(value=values)))
