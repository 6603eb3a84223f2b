"""Real Delta and Iceberg tables, which are compacted and deleted from between two nights."""

import json
import shutil
import struct
import sys
from datetime import timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat
from pyiceberg.typedef import Record
from pyroaring import BitMap64

from mediasched.errors import InputError
from mediasched.logs.listing import find_files
from mediasched.onboarding.init import write_site
from mediasched.site.settings import load_site
from mediasched.warehouse import ledger
from mediasched.warehouse.facts import AggregateFacts
from tests.buckets import s3_bucket
from tests.logs.nights import night, said, views_by
from tests.logs.sites import NOON, site_with

Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


def rows(*pages, region="eu"):
    times = [NOON + timedelta(seconds=61 * number) for number in range(len(pages))]
    return pa.table(
        {"time": pa.array(times, pa.timestamp("us", "UTC")), "page": pages, "region": [region] * len(pages)}
    )


def delete_by_vector(folder, positions):
    """As Spark deletes rows without rewriting their file. deltalake reads such a commit, and writes none."""
    commits = sorted((folder / "_delta_log").glob("*.json"))
    add = next(line["add"] for line in map(json.loads, commits[-1].read_text().splitlines()) if "add" in line)
    bitmap = struct.pack("<I", 1681511377) + BitMap64(positions).serialize()
    words = struct.iter_unpack(">I", bitmap + b"\0" * (-len(bitmap) % 4))
    inline = "".join(Z85[word // 85**power % 85] for (word,) in words for power in range(4, -1, -1))
    vector = {"storageType": "i", "pathOrInlineDv": inline, "sizeInBytes": len(bitmap), "cardinality": len(positions)}
    actions = [{"remove": {"path": add["path"], "dataChange": True}}, {"add": add | {"deletionVector": vector}}]
    commits[-1].with_stem(f"{len(commits):020}").write_text("\n".join(map(json.dumps, actions)))


def iceberg_table(folder):
    catalog = SqlCatalog("test", uri="sqlite:///:memory:", warehouse=folder.parent.as_uri())
    catalog.create_namespace("site")
    return catalog.create_table("site.views", rows("home").schema, location=folder.as_uri())


def add_delete_file(table, content, deleted):
    path = f"{table.location()}/data/deletes-{content.name}.parquet"
    pq.write_table(deleted, path.removeprefix("file://"))
    details = {"file_format": FileFormat.PARQUET, "partition": Record(), "file_size_in_bytes": 1}
    file = DataFile.from_args(content=content, file_path=path, record_count=len(deleted), **details)
    file.spec_id = 0
    with table.transaction() as transaction, transaction.update_snapshot().fast_append() as snapshot:
        snapshot.append_data_file(file)


def test_a_delta_table_counts_what_its_log_says(spark, tmp_path):
    folder = tmp_path / "logs"
    settings = {"partition_by": ["region"], "configuration": {"delta.enableDeletionVectors": "true"}}
    write_deltalake(folder, rows("home", "news", "test"), **settings)
    write_deltalake(folder, rows("home", "home"), mode="append")
    write_deltalake(folder, rows("home", "sport", "sport", region="a b/c"), mode="append")
    assert views_by(night(tmp_path, ["region"]), "page") == {"home": 4, "news": 1, "sport": 2, "test": 1}

    delete_by_vector(folder, [0, 2])
    table = DeltaTable(folder)
    table.optimize.compact([("region", "=", "eu")])
    table.delete("page = 'test'")
    run = night(tmp_path, ["region"])
    assert (views_by(run, "page"), views_by(run, "region")) == (
        {"home": 3, "news": 1, "sport": 1},
        {"eu": 4, "a b/c": 1},
    )

    assert table.vacuum(0, dry_run=False, enforce_retention_duration=False)
    run = night(tmp_path, ["region"])
    assert (views_by(run), run.facts(AggregateFacts).files_read, said(run).count("deleted")) == ({27: 5}, 0, 0)


def test_an_iceberg_table_counts_what_its_metadata_says(spark, tmp_path):
    table = iceberg_table(tmp_path / "logs")
    table.append(rows("home", "news", "test"))
    table.append(rows("home", "sport"))
    assert views_by(night(tmp_path), "page") == {"home": 2, "news": 1, "sport": 1, "test": 1}

    table.overwrite(table.scan().to_arrow().sort_by("page").combine_chunks())  # this compacts it
    table.delete("page = 'test'")
    (task,) = table.scan().plan_files()
    add_delete_file(table, DataFileContent.POSITION_DELETES, pa.table({"file_path": [task.file.file_path], "pos": [2]}))
    with table.update_schema() as update:
        update.rename_column("page", "section").add_column("is_bot", table.schema().find_field("region").field_type)
    run = night(tmp_path, columns={"page": "section"}, where="is_bot IS NULL")
    assert views_by(run, "page") == {"home": 2, "sport": 1}


def test_what_the_first_release_kept_of_vacuumed_files_is_taken_out(spark, tmp_path):
    write_deltalake(tmp_path / "logs", rows("home", "news"))
    (tmp_path / "logs/_delta_log").rename(tmp_path / "log")
    (old,) = (tmp_path / "logs").glob("*.parquet")
    pq.write_table(rows("home", "news"), tmp_path / "logs/vacuumed.parquet")
    store = night(tmp_path).store
    stored = ledger.load(store)
    stored.files["0:logs/vacuumed.parquet"].deleted = True
    ledger.save(store, stored)
    (tmp_path / "logs/vacuumed.parquet").unlink()
    (tmp_path / "log").rename(tmp_path / "logs/_delta_log")
    run = night(tmp_path)
    assert (views_by(run), list(run.facts(AggregateFacts).inputs)) == ({27: 2}, [f"logs/{old.name}"])
    assert "logs/vacuumed.parquet no longer count" in said(run)


def test_columns_that_delta_stores_under_other_names_are_found(spark, tmp_path):
    settings = {"partition_by": ["region"], "configuration": {"delta.columnMapping.mode": "name"}}
    write_deltalake(tmp_path / "logs", pa.concat_tables([rows("home"), rows("a", "b", region="us")]), **settings)
    assert views_by(night(tmp_path, ["region"]), "region") == {"eu": 1, "us": 2}


@pytest.fixture
def compacted(tmp_path):
    """A Delta table with two files that count, and two that no longer do."""
    for region in ("eu", "eu", "us"):
        write_deltalake(tmp_path / "lake/t", rows("home", region=region), mode="append", partition_by=["region"])
    DeltaTable(tmp_path / "lake/t").optimize.compact()
    return tmp_path


PATHS = {"lake": 2, "lake/t": 2, "lake/t/**/*.parquet": 2, "lake/t/region=eu": 1, "lake/t/region=e*/*.parquet": 1}


def test_any_path_into_a_table_follows_its_log(compacted):
    assert {path: len(find_files(path, compacted)) for path in PATHS} == PATHS
    site = load_site(write_site(compacted / "site", [str(compacted / "lake")], "UTC")[0])
    assert [log.path for log in site.logs] == ["../lake"]


def test_tables_are_followed_in_an_object_store_and_after_a_move(compacted):
    table = iceberg_table(compacted / "old")
    table.append(rows("home"))
    table.overwrite(rows("news"))
    shutil.move(compacted / "old", compacted / "moved")
    with s3_bucket(compacted) as bucket:
        for file in (*compacted.glob("lake/**/*.*"), *compacted.glob("moved/**/*.*")):
            bucket.put(str(file.relative_to(compacted)), file.read_bytes())
        expected = PATHS | {"moved": 1, "moved/data": 1}
        assert {path: len(find_files(bucket.uri(path), compacted)) for path in expected} == expected


def test_a_table_that_cannot_be_followed_is_refused(compacted, monkeypatch):
    def refusal(path):
        with pytest.raises(InputError) as raised:
            find_files(path, compacted)
        return str(raised.value)

    table = iceberg_table(compacted / "berg")
    table.append(rows("home"))
    add_delete_file(table, DataFileContent.EQUALITY_DELETES, pa.table({"page": ["home"]}))
    assert "it has equality deletes" in refusal("berg")
    newest = max((compacted / "berg/metadata").glob("*.json"))
    shutil.copy(newest, newest.with_name(f"{newest.name[:6]}lost.metadata.json"))
    assert "claim to be its newest version" in refusal("berg")

    dropped = iceberg_table(compacted / "twice")
    dropped.append(rows("home"))
    iceberg_table(compacted / "twice")
    assert "belong to two tables" in refusal("twice")

    site_with(compacted, {".hoodie/hoodie.properties": "", "2026/a.parquet": "PAR1"})
    assert "it is a Hudi table" in refusal("logs")
    next(compacted.glob("lake/t/region=us/*")).unlink()
    assert "which is missing" in refusal("lake")
    (compacted / "lake/t/_delta_log" / f"{0:020}.json").write_text("{")
    assert "Repair its _delta_log" in refusal("lake")
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert "Install mediasched[delta]" in refusal("lake")
