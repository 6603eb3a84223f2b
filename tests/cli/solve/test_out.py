import pytest


@pytest.mark.parametrize("in_the_way", ["out", "out/timeline.parquet/part"])
def test_results_that_cannot_be_written_ask_for_another_folder(cli, tmp_path, in_the_way):
    (tmp_path / "stories.csv").write_text("story_id,arrival,length,value\na,0,1,1\n")
    (tmp_path / in_the_way).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / in_the_way).touch()
    done = cli("solve", "stories", tmp_path, "--out", tmp_path / "out", "--beta", 0.5)
    assert (done.status, done.out) == (2, "")
    assert "Choose another --out" in done.err
