import pandas as pd
import pytest

from mediasched.tables.checks import TableError, conform
from mediasched.tables.columns import CTR, MODULE, PAGE
from mediasched.tables.spec import ATTRIBUTES, Table

TABLE = Table("example", "", (PAGE, ATTRIBUTES), (MODULE, CTR))
GOOD = pd.DataFrame({"ctr": [0.5, 0], "device": ["b", "a"], "page": "007", "module": "featured", "other": 1})


def test_rows_get_the_declared_columns_in_key_order():
    assert conform(TABLE, GOOD, ["device"]).to_pydict() == {
        "page": ["007", "007"],
        "device": ["a", "b"],
        "module": ["featured", "featured"],
        "ctr": [0, 0.5],
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ctr": float("nan")}, "NaN"),
        ({"ctr": float("inf")}, "not finite"),
        ({"ctr": -0.1}, "below 0"),
        ({"ctr": 1.1}, "above 1"),
        ({"module": "other"}, "not one of"),
        ({"device": "a"}, "same page, device"),
    ],
)
def test_rows_that_break_the_declaration_are_refused(change, message):
    with pytest.raises(TableError, match=message):
        conform(TABLE, GOOD.assign(**change), ["device"])
