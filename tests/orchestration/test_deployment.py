import os

import pytest

from mediasched.errors import InputError
from mediasched.orchestration.deployment import SITES_VARIABLE, deployed_sites


def write_site(folder, more=""):
    folder.mkdir(parents=True)
    (folder / "site.toml").write_text(f'timezone = "UTC"\nlogs = [{{ kind = "views", path = "logs" }}]\n{more}')
    return folder


def test_sites_are_listed_like_a_path_and_each_counts_once(tmp_path, monkeypatch):
    entries = [write_site(tmp_path / "all/Harbour Post"), tmp_path / "all", write_site(tmp_path / "one") / "site.toml"]
    write_site(tmp_path / "all/other", '[airflow]\nname = "weekly"')
    monkeypatch.setenv(SITES_VARIABLE, os.pathsep.join(map(str, entries)))
    assert [site.name for site in deployed_sites()] == ["Harbour_Post", "weekly", "one"]


def test_two_sites_of_one_name_are_refused(tmp_path, monkeypatch):
    monkeypatch.setenv(
        SITES_VARIABLE, f"{write_site(tmp_path / 'a/news')}{os.pathsep}{write_site(tmp_path / 'b/news')}"
    )
    with pytest.raises(InputError, match="both named 'news'"):
        deployed_sites()


def test_a_folder_without_a_site_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv(SITES_VARIABLE, str(tmp_path))
    with pytest.raises(InputError, match=SITES_VARIABLE):
        deployed_sites()
