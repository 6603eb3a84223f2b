import pytest

HEADER = "story_id,arrival,length,value"


def test_alg2_finishes_a_story_before_a_richer_one(solve):
    result = solve("stories", "--beta", 0.5, "--phase", 2, stories=f"{HEADER} 007,0,3,1 rich,1,1,5")
    assert result.tables["timeline"].to_numpy().tolist() == [["007", 0, 0, 3], ["rich", 0, 3, 4]]
    assert (result.summary["value"], result.summary["upper_bound"]) == pytest.approx((2.375, 3.875))


@pytest.mark.parametrize(
    ("beta", "rows", "note"), [(0, " a,0,3,1", "β = 0"), (1, " a,0,3,1", "β = 1"), (0.5, "", "no stor")]
)
def test_an_odd_visit_gives_a_result_and_a_note(solve, beta, rows, note):
    result = solve("stories", "--beta", beta, stories=HEADER + rows)
    assert result.summary["value"] == result.summary["upper_bound"]
    assert note in result.err


@pytest.mark.parametrize("row", ["a,-1,3,1", "a,0,-3,1", "a,0,2.5,1", "a,0,3,-1"])
def test_bad_input_exits_with_2_and_names_the_row(solve, row):
    result = solve("stories", "--beta", 0.5, stories=f"{HEADER} {row}")
    assert result.status == 2
    assert "stories.csv, row 2" in result.err
