from tests.servers import ROOT


def test_deploying_again_keeps_every_edited_file(cli, tmp_path):
    dag = tmp_path / "dags/mediasched_nightly.py"
    for edit in ("# one", "# two"):
        assert cli("deploy", tmp_path).status == 0
        dag.write_text(edit)
    assert cli("deploy", tmp_path).status == 0
    assert dag.read_text() == (ROOT / "dags" / dag.name).read_text()
    assert {file.read_text() for file in tmp_path.glob("dags/*.old*")} == {"# one", "# two"}


def test_a_file_in_the_way_is_named(cli, tmp_path):
    (tmp_path / "dags").touch()
    done = cli("deploy", tmp_path)
    assert (done.status, "Choose another folder" in done.err) == (2, True)
