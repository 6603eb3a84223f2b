import pytest

from mediasched.logs.sql import conjuncts


@pytest.mark.parametrize(
    "parts",
    [
        ["a = 1", "b BETWEEN 1 and 2", "(c OR d AND e)"],
        ["a = 'x AND \\' AND y'", "`b AND c`.end > 0"],
        ["CASE WHEN a AND b THEN c OR d END", "e"],
        ["a AND b OR c"],
        ["a -- not b AND c"],
    ],
)
def test_a_filter_is_split_only_where_that_keeps_its_meaning(parts):
    assert conjuncts(" AND ".join(parts)) == parts
