"""Folders of parts: partitions, empty parts, and tables that keep the files of old versions."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from faiss_vlq import read_vectors

X = np.random.default_rng(0).standard_normal((12, 9), np.float32)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def write_parts(*names):
    """The i-th holds rows 2i and 2i + 1."""
    for i, name in enumerate(names):
        rows = pd.DataFrame({"embedding": X[2 * i : 2 * i + 2].tolist()})
        write(f"t/{name}.parquet", rows.to_parquet())


def assert_reads(expected, folder="t"):
    np.testing.assert_array_equal(np.float32(read_vectors(folder)), expected)


@pytest.mark.parametrize(
    "names",
    [
        ["lang=de/train-00000-of-00001", "lang=en/train-00000-of-00001"],
        ["year=1/p-0-of-2", "year=2/p-1-of-2"],
        ["vehicle=bus/p", "vehicle=train/p"],
        ["split=0/p", "split=1/p"],
        ["split=train/year=1/p", "split=train/year=2/p"],
    ],
)
def test_partitions_of_one_set_are_joined(names):
    write_parts(*names)
    assert_reads(X[:4])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["split=train/p", "split=test/p"], r"sets of vectors \(split=test, split=train\)"),
        (["a=1/set=base/p", "a=1/set=query/p"], r"sets of vectors \(set=base, set=query\)"),
        (["split=train/p", "split=holdout/p"], "different sets of vectors"),
        (["a=1/p-0-of-2", "a=2/p-0-of-2"], "a=1: it has 1 parts, but p-0-of-2.parquet says"),
        (["a=1/p-0-of-1", "a=2/p-1-of-2"], "a=2: it has 1 parts"),
    ],
)
def test_partitions_of_different_sets_or_with_gaps_are_refused(names, message):
    write_parts(*names)
    with pytest.raises(ValueError, match=message):
        read_vectors("t")


def test_a_link_does_not_give_a_part_twice():
    write_parts("a", "b")
    Path("t/b.parquet").rename("elsewhere")
    Path("t/b.parquet").symlink_to("../elsewhere")
    assert_reads(X[:4])
    Path("t/latest.parquet").symlink_to("a.parquet")
    with pytest.raises(ValueError, match=r"latest\.parquet: it is a link to another part"):
        read_vectors("t")


def listed(x):
    return pd.DataFrame({"id": [f"doc-{i}" for i in range(len(x))], "embedding": x.tolist()})


def word2vec(x):
    return f"{len(x)} 9\n" + "".join(f"word {' '.join(map(str, row))}\n" for row in x)


def npy(x):
    np.save("x.npy", x)
    return Path("x.npy").read_bytes()


PARTS = {
    "csv": lambda x: listed(x).to_csv(index=False),
    "numbered.csv": lambda x: pd.DataFrame(x).to_csv(index=False),
    "tsv.gz": lambda x: gzip.compress(listed(x).to_csv(sep="\t").encode()),
    "vec": word2vec,
    "jsonl": lambda x: listed(x).to_json(orient="records", lines=True, double_precision=15),
    "json.gz": lambda x: gzip.compress("\n".join(map(json.dumps, x.tolist())).encode()),
    "parquet": lambda x: listed(x).astype(object).to_parquet(),
    "npy": npy,
    "fbin": lambda x: np.array(x.shape, "<u4").tobytes() + x.tobytes(),
}


@pytest.mark.parametrize("suffix", PARTS)
def test_a_part_without_rows_is_passed_over(suffix):
    for i, x in enumerate([X[:0], X[:1], X[:0], X[1:]]):
        write(f"t/part-{i}.{suffix}", PARTS[suffix](x))
    assert_reads(X)


def test_a_damaged_part_does_not_pass_for_an_empty_one():
    write("t/0.csv", PARTS["csv"](X))
    write("t/1.csv", "doc-12,timed out\n")
    with pytest.raises(ValueError, match=r"1\.csv: it has no rows of numbers"):
        read_vectors("t")
    write("u/0.fbin", PARTS["fbin"](X))
    write("u/1.fbin", PARTS["fbin"](X[:0]) + X.tobytes())
    with pytest.raises(ValueError, match=r"1\.fbin: .* the header is wrong"):
        read_vectors("u")


def commit(version, add=(), remove=(), **more):
    actions = [{"commitInfo": {}}]
    actions += [{"add": {"path": f"{name}.parquet", **more}} for name in add]
    actions += [{"remove": {"path": f"{name}.parquet"}} for name in remove]
    write(f"t/_delta_log/{version:020}.json", "\n".join(map(json.dumps, actions)))


def test_a_delta_table_is_the_files_of_its_latest_version():
    write_parts("c=a b/p2", "c=a b/p10", "c=d/p1", "c=d/p2", "c=d/uncommitted")
    commit(0, ["c=d/p1", "c=a%20b/p10", "c=a%20b/p2"])
    assert_reads(X[:6])
    commit(1, ["c=d/p2"], remove=["c=d/p1"])
    assert_reads(X[[0, 1, 2, 3, 6, 7]])
    assert_reads(X[6:8], "t/c=d")
    commit(2, ["c=d/p2"], remove=["c=d/p2"], deletionVector={"cardinality": 1})
    with pytest.raises(ValueError, match="a Delta Lake table with deletion vectors; export"):
        read_vectors("t")


def test_a_delta_log_may_start_at_a_checkpoint():
    write_parts("a", "b", "c")
    commit(11, ["c"], remove=["a"])
    with pytest.raises(ValueError, match="a Delta Lake table whose log is incomplete"):
        read_vectors("t")
    added = [{"path": "a.parquet", "size": 1}, None, {"path": "b.parquet", "size": 1}]
    pq.write_table(pa.table({"add": added}), f"t/_delta_log/{10:020}.checkpoint.parquet")
    assert_reads(X[2:6])
    Path("t/b.parquet").unlink()
    with pytest.raises(ValueError, match="some of whose files are missing"):
        read_vectors("t")


@pytest.mark.parametrize(("files", "deletes"), [("1", "0"), ("2", "1")])
def test_an_iceberg_table_is_read_until_rows_are_replaced(files, deletes):
    def snapshot(version, files, deletes):
        summary = {"total-data-files": files, "total-delete-files": deletes}
        table = {"current-snapshot-id": 7, "snapshots": [{"snapshot-id": 7, "summary": summary}]}
        write(f"t/metadata/v{version}.metadata.json", json.dumps(table))

    write_parts("data/a", "data/b")
    snapshot(9, "2", "0")
    assert_reads(X[:4], "t/data")
    snapshot(10, files, deletes)
    with pytest.raises(ValueError, match="an Iceberg table, with rows of other versions"):
        read_vectors("t/data")


@pytest.mark.parametrize("change", ["a-0_1_2.parquet", ".a-0_1.log.1_0", ".hoodie/2.replacecommit"])
def test_a_hudi_table_is_read_until_rows_are_replaced(change):
    write_parts("a-0_0_1", "b-0_0_1")
    write("t/.hoodie/hoodie.properties", "")
    assert_reads(X[:4])
    write(f"t/{change}", "")
    with pytest.raises(ValueError, match="a Hudi table with rows of old versions"):
        read_vectors("t")
