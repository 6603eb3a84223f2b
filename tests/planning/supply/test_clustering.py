import pandas as pd

from mediasched.planning.supply.clustering import cluster, named_values
from mediasched.planning.supply.segments import Clusters
from mediasched.site.sections.forecast import ForecastSettings
from mediasched.site.targeting import Targeting
from mediasched.tables.forecast import POOLED


def test_the_thinnest_values_are_pooled_but_never_those_that_a_contract_names():
    views = {"North": 900, "north": 10, "South": 500, "East": 100, "West": 50, "Isles": 1}
    audiences = pd.DataFrame({"page": "home", "region": list(views)})
    values = pd.DataFrame(
        [("page", "home", 1561), *(("region", *each) for each in views.items())], columns=["name", "value", "views"]
    )
    named = named_values([Targeting.parse("region!=ISLES; hour=1-3", ["region"])], ["home"], ["region"])
    clusters = Clusters(cluster(values, audiences, named, ForecastSettings(max_segments=4 * 24), {}, ()))
    assert clusters.frame(audiences).region.tolist() == ["North", "North", "South", POOLED, POOLED, "Isles"]
