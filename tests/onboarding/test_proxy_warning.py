import pandas as pd
import pytest

from mediasched.onboarding.check import ReadLog, _behind_a_proxy
from mediasched.onboarding.sample import Sample
from mediasched.site.sections.logs import Log


@pytest.mark.parametrize(
    ("ids", "warned"),
    [
        pytest.param(["10.0.0.1", "2001:db8::1", None] * 25, [True], id="two proxies"),
        pytest.param(["10.0.0.1"] * 49, [], id="too few views to tell"),
        pytest.param([f"10.0.0.{number}" for number in range(6)] * 10, [], id="more addresses"),
        pytest.param(["ann", "bob"] * 25, [], id="no addresses"),
        pytest.param([None] * 50, [], id="no ids"),
    ],
)
def test_it_warns_when_many_views_come_from_a_few_addresses(ids, warned):
    sample = Sample([], [], pd.DataFrame({"user_id": ids}), pd.DataFrame(), period_minutes=1, date_order=None)
    warnings = _behind_a_proxy(ReadLog(0, Log(kind="views", path="access.log"), sample))
    assert ["access.log come from 2 addresses" in warning for warning in warnings] == warned
