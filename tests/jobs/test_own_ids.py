"""Own ids, from build through add, remove, shards and merge to the results."""

import csv
import json
import os
import re
import threading
from pathlib import Path

import faiss
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from commands import command_on, fails, needs_mpi, succeeds

from faiss_vlq import (
    add_to_index,
    build_index,
    file_info,
    merge_shards,
    read_ids,
    remove_from_index,
    search_index,
    tune,
)
from faiss_vlq._jobs import change
from faiss_vlq._jobs.build import checkpoint
from faiss_vlq._jobs.ids import unique as unique_ids
from faiss_vlq._vector_files import Source, source

N, D = 300, 8
X = np.random.default_rng(0).standard_normal((N, D), np.float32)
X *= 3 / np.linalg.norm(X, axis=1, keepdims=True)
IDS = {
    "number": ((np.random.default_rng(1).permutation(N) - 100) * 10**10).tolist(),
    "name": [f"é {i * 7 % N}" for i in range(N)],
    None: list(range(N)),
}
KEY = "IVF4_VLQ2,PQ8x4fs"  # exact enough for each vector to find itself
each_kind = pytest.mark.parametrize("column", IDS)
own_kinds = pytest.mark.parametrize("column", ["number", "name"])


def write(path, rows=slice(None), **columns):
    own = {"number": IDS["number"][rows], "name": IDS["name"][rows], "v": X[rows].tolist()}
    pq.write_table(pa.table(own | columns), path, row_group_size=64)
    return path


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    path = tmp_path_factory.mktemp("ids") / "trained.index"
    build_index(X, path, factory=KEY, train_only=True)
    return path


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(source, "BATCH_BYTES", 70 * 4 * D)
    write("all.parquet")
    write("base.parquet", slice(260))
    write("more.parquet", slice(260, N))
    np.save("queries.npy", X)


@pytest.fixture
def build(trained):
    def build(column, base="base.parquet", output="x.index", **options):
        return build_index(base, output, trained=trained, id_column=column, **options)

    return build


def nearest(index="x.index", rows=slice(None)):
    info = file_info(index)
    settings = {name: value for name, value in (("nprobe", 4), ("alpha", 1)) if name in info}
    return search_index(index, X[rows], 1, **settings)[1][:, 0].tolist()


@each_kind
@pytest.mark.parametrize(
    "key",
    [
        KEY,
        "IVF4_VLQ2,PQ2x4fs+SQ8",
        f"L2norm,{KEY},RFlat",
        "Flat",
        "IVF4,Flat",
        "IDMap2,IVF4,SQ8",
        "IVF4,PQ8x4fs,RFlat",
        "PQ8x4fs",
    ],
)
def test_every_vector_keeps_its_id_through_changes(column, key):
    ids = IDS[column]
    build_index("base.parquet", "x.index", factory=key, id_column=column)
    remove_from_index("x.index", [*ids[5:50], ids[259], ids[5]])
    add_to_index("x.index", "more.parquet")
    remove_from_index("x.index", ids[270:280])
    kept = np.r_[0:5, 50:259, 260:270, 280:N]
    assert nearest(rows=kept) == [ids[row] for row in kept]
    assert set(nearest()) == {ids[row] for row in kept}
    assert faiss.read_index("x.index").ntotal == len(kept)


@own_kinds
def test_faiss_opens_the_file_mapped_or_not(build, column):
    build(column, "all.parquet")
    for flags in 0, faiss.IO_FLAG_MMAP:
        index = faiss.read_index("x.index", flags)
        index.alpha = 1
        found = index.search(X, 1)[1][:, 0]
        assert (read_ids("x.index")[found] if column == "name" else found).tolist() == IDS[column]
    kind = "strings" if column == "name" else "integers"
    assert file_info("x.index").items() >= {"ids": kind, "id_column": column}.items()


def test_a_stored_file_with_string_ids_always_opens():
    path = Path(__file__).parent / "golden" / "string-ids.index"
    expected = [None if row == 3 else id for row, id in enumerate(IDS["name"][:40])]
    assert read_ids(path).tolist() == expected
    assert nearest(path, np.r_[0:3, 4:40]) == list(filter(None, expected))


def test_a_removed_string_leaves_the_file_and_may_come_back(build):
    build("name")
    remove_from_index("x.index", [IDS["name"][41]])
    assert IDS["name"][41].encode() not in Path("x.index").read_bytes()
    add_to_index("x.index", write("back.parquet", slice(41, 42)))
    assert nearest(rows=slice(260)) == IDS["name"][:260]


def test_damage_to_string_ids_is_found(build):
    build("name")
    whole = Path("x.index").read_bytes()
    start = whole.index(b"VLQnames")
    flipped = [
        whole[:i] + b"?" + whole[i + 1 :] for i in (start + 20, start + 2500, len(whole) - 30)
    ]
    for content in *flipped, whole[:-1], whole[: start + 3], whole[: start + 2500]:
        Path("x.index").write_bytes(content)
        with pytest.raises(ValueError, match=r"x\.index: .*(damaged|truncated)"):
            search_index("x.index", X)


@own_kinds
def test_shards_merge_into_the_whole_index(capsys, build, column):
    build(column, "all.parquet")
    options = f"--factory {KEY} --id-column {column} --train-only"
    succeeds(capsys, f"build all.parquet -o t.index {options}")
    for i in 2, 0, 1:  # they take the columns of the training
        succeeds(capsys, f"build all.parquet -o parts --trained t.index --shard {i}/3")
    succeeds(capsys, "merge parts -o merged.index")
    assert Path("merged.index").read_bytes() == Path("x.index").read_bytes()
    assert nearest("parts") == IDS[column]
    assert nearest("parts/shard-00001-of-00003.index", slice(100, 200)) == IDS[column][100:200]
    assert "merge them" in fails(capsys, "add parts/shard-00001-of-00003.index more.parquet")


def test_shards_with_other_ids_do_not_merge(build):
    for i, column in enumerate(["name", "number"]):
        build(column, output="parts", shard=(i, 2))
    with pytest.raises(ValueError, match="other columns"):
        merge_shards("parts")


@own_kinds
def test_indexes_of_different_files_merge(build, column):
    build(column, output="a.index")
    build(column, "more.parquet", "b.index")
    build(column, write("c.parquet", slice(259, N)), "c.index")
    merge_shards(["a.index", "b.index"], "x.index")
    assert nearest() == IDS[column]
    with pytest.raises(ValueError, match=rf"c\.index: id {IDS[column][259]!r} is in an earlier"):
        merge_shards(["a.index", "c.index"])


@needs_mpi
def test_string_ids_under_mpi(capsys, build, trained):
    done = command_on(3, f"build all.parquet -o parts --trained {trained} --id-column name")
    assert done.returncode == 0, done.stderr
    done = command_on(2, "search parts queries.npy -o ranks.jsonl")
    assert done.returncode == 0, done.stderr
    build("name", "all.parquet")
    succeeds(capsys, "search x.index queries.npy -o one.jsonl")
    assert Path("ranks.jsonl").read_text() == Path("one.jsonl").read_text()

    Path("only.txt").write_text("".join(f"{id} \n" for id in IDS["name"][::40]))
    options = "queries.npy --only only.txt --threshold 15 --recall 0.9"
    done = command_on(2, f"search parts {options}")
    assert done.returncode == 0, done.stderr
    assert done.stdout == succeeds(capsys, f"search x.index {options}").out


@own_kinds
def test_an_interrupted_build_resumes_with_its_ids(capsys, monkeypatch, column):
    command = f"build all.parquet -o x.index --factory Flat --id-column {column}"
    read = Source.read
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "is_due", lambda _: True)
        patch.setattr(Source, "read", lambda x, *rows: 1 / (rows[0] - 140) and read(x, *rows))
        with pytest.raises(ZeroDivisionError):
            succeeds(capsys, command)
    assert "140 vectors added" in succeeds(capsys, command).err
    assert nearest() == IDS[column]


@own_kinds
def test_a_repeated_id_is_refused_by_name(build, column):
    ids = [*IDS[column][:-1], IDS[column][17]]
    message = rf"the id {ids[17]!r} of row 299 \(counting from 0\) is already in row 17"
    for options in {}, {"shard": (0, 2)}:
        with pytest.raises(ValueError, match=message):
            build(column, write("twice.parquet", **{column: ids}), "out", **options)


@own_kinds
def test_the_shards_of_a_huge_build_share_the_search_for_repeats(monkeypatch, column):
    monkeypatch.setattr(unique_ids, "_MOST_A_SHARD_CHECKS", 10)
    write("twice.parquet", **{column: [*IDS[column][:-1], IDS[column][17]]})
    refusals = 0
    for i in range(4):
        try:
            unique_ids.check_ids(Source("twice.parquet", id_column=column), shard=(i, 4))
        except ValueError:
            refusals += 1
    assert refusals == 1


def test_strings_that_share_a_hash_are_not_taken_for_one(monkeypatch):
    monkeypatch.setattr(unique_ids, "xxh3_64_intdigest", len)
    assert unique_ids.check_ids(Source("all.parquet", id_column="name")) == "string"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("add x.index all.parquet", r"the id -?\d+ of row 0 .* is already in the index"),
        ("add x.index queries.npy", "queries.npy: .* no column 'number' for --id-column"),
        (
            "add x.index more.parquet --id-column name",
            "has the id 'é 20', but x.index has integers",
        ),
        ("add x.index narrow.parquet", "its vectors have 7 dimensions, x.index has 8"),
        ("add x.index nan.parquet", "nan.parquet: row 39, column 0"),
        ("add x.index minus.parquet", "row 1 has the id -1"),
        ("remove x.index more.parquet", r"no id -?\d+, nor 39 more .*nothing was removed"),
        (
            "search x.index queries.npy -o ids.ivecs",
            "32-bit integers, and the index's ids are larger",
        ),
    ],
)
def test_a_refused_command_changes_nothing(capsys, build, command, message):
    build("number")
    write("narrow.parquet", slice(260, N), v=X[260:, 1:].tolist())
    write("nan.parquet", slice(260, N), v=[*X[260:-1].tolist(), [np.nan] * D])
    write("minus.parquet", slice(2), number=[1, -1])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert re.search(message, fails(capsys, command))
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("factory", "message"),
    [
        ("HNSW8", "cannot remove from its IndexHNSWFlat"),
        ("IVF2,PQ4x4fs_64,RFlat", "build it again without the _64"),
        ("SQ4,Refine(PQ4x4fs_64)", "build it again without the _64"),
    ],
)
def test_a_removal_that_faiss_would_fail_or_garble_is_refused(factory, message):
    build_index(X, "x.index", factory=factory)
    with pytest.raises(ValueError, match=message):
        remove_from_index("x.index", [1])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("gone.txt", "\ufeff{0}\r\n\r\n{1}"),
        ("gone", "{0} \n{1}\n"),
        ("gone.csv", "reason;{column}\nold;{0}\nwrong;{1}\n"),
        ("gone.csv", "{column},a,b,c,d\n{0},.1,.2,.3,.4\n{1},.5,.6,.7,.8\n"),
        ("gone.jsonl", '{{"why": "", "{column}": "{0}"}}\n{{"why": "", "{column}": "{1}"}}\n'),
    ],
)
@own_kinds
def test_the_ids_to_remove_come_in_any_format(capsys, build, column, name, text):
    build(column)
    Path(name).write_text(text.format(*IDS[column], column=column))
    assert succeeds(capsys, f"remove x.index {name}").out == "wrote x.index: 258 vectors\n"
    assert not set(nearest()) & set(IDS[column][:2])


@own_kinds
def test_a_lone_column_is_the_ids_to_remove(build, column):
    build(column)
    pq.write_table(pa.table({"gone": IDS[column][:2]}), "gone.parquet")
    assert remove_from_index("x.index", "gone.parquet").ntotal == 258


def test_add_and_search_remember_the_columns(capsys):
    def table(name, rows, headings):
        columns = dict(zip("abcdefgh", X[rows].T.tolist(), strict=True), code=IDS["name"][rows])
        columns["year"] = range(len(columns["code"]))
        lines = [headings, *zip(*(columns[heading] for heading in headings), strict=True)]
        Path(name).write_text("".join(f"{','.join(map(str, line))}\n" for line in lines))

    table("base.csv", slice(260), ["year", "code", *"abcdefgh"])
    table("more.csv", slice(260, N), [*"hgfedcba", "code", "year"])
    log = succeeds(capsys, "build base.csv -o x.index --factory Flat --column a:h --id-column code")
    assert "columns a, b, c, d, e, f, g, h, and the ids from code, leaving out year" in log.err
    succeeds(capsys, "add x.index more.csv")
    assert nearest() == IDS["name"]
    assert search_index("x.index", "more.csv", 1)[1][:, 0].tolist() == IDS["name"][260:]


def test_add_does_not_take_the_column_that_the_build_left_out(capsys):
    write("two.parquet", photo=(-X).tolist())
    build_index("two.parquet", "x.index", factory="Flat", column="photo")
    assert "it lacks 'photo', and the build" in fails(capsys, "add x.index more.parquet")


def test_build_names_the_column_that_looks_like_ids(capsys):
    log = succeeds(capsys, "build base.parquet -o x.index --factory Flat").err
    assert "ids will be row numbers" in log and "--id-column 'number'" in log


def test_two_changes_at_once_both_count(build, monkeypatch):
    """The first waits, holding the old contents, until the second has had time to overtake it."""
    build("name")
    second = threading.Thread(target=remove_from_index, args=("x.index", IDS["name"][:10]))
    fill = change.fill

    def slow_fill(*args, **options):
        second.start()
        second.join(0.3)
        return fill(*args, **options)

    monkeypatch.setattr(change, "fill", slow_fill)
    add_to_index("x.index", "more.parquet")
    second.join()
    assert set(nearest()) == set(IDS["name"][10:])


def test_an_add_does_not_undo_a_build_that_overtook_it(capsys, build, monkeypatch):
    build("name")
    fill = change.fill

    def overtaken(*args, **options):
        build("number", "all.parquet")
        return fill(*args, **options)

    monkeypatch.setattr(change, "fill", overtaken)
    assert "x.index: someone else has written it" in fails(capsys, "add x.index more.parquet")
    assert nearest() == IDS["number"]


@pytest.mark.parametrize(
    "command",
    [
        "remove x.index gone.parquet",
        "remove x.index gone.parquet --id-column id",
        "remove x.index gone.csv",
        "add x.index gone.parquet --id-column id --replace",
        "search x.index queries.npy --only gone.csv",
    ],
)
@pytest.mark.parametrize("digits", [int, str])
def test_a_column_that_the_build_left_out_is_not_taken_for_its_ids(capsys, command, digits):
    """A serial key is one more than its row, so each id would name the next vector."""
    table = pa.table({"id": [digits(row + 1) for row in range(N)], "v": X.tolist()})
    pq.write_table(table, "docs.parquet")
    pq.write_table(table[9:11], "gone.parquet")
    Path("gone.csv").write_text("id\n10\n11\n")
    build_index("docs.parquet", "x.index", factory="Flat")
    assert re.search(
        "column 'id', which the build .* left out.* row numbers", fails(capsys, command)
    )
    assert nearest() == IDS[None]


def test_an_export_names_row_numbers_only_on_request(capsys):
    build_index(X, "x.index", factory="Flat")
    pq.write_table(pa.table({"id": [10, 11], "v": X[9:11].tolist()}), "gone.parquet")
    assert "row numbers, pass --id-column id" in fails(capsys, "remove x.index gone.parquet")
    succeeds(capsys, "remove x.index gone.parquet --id-column id")
    Path("gone.csv").write_text("id\n12\n")
    succeeds(capsys, "remove x.index gone.csv")
    assert set(nearest()) == set(range(N)) - {10, 11, 12}


@each_kind
def test_add_replaces_and_remove_passes_over_on_request(capsys, build, column):
    build(column)
    ids = IDS[column]
    np.save("new.npy", X[299:249:-1])
    Path("ids.txt").write_text("".join(f"{id}\n" for id in ids[250:]))
    assert "pass --replace" in fails(capsys, "add x.index new.npy --ids ids.txt")
    log = succeeds(capsys, "add x.index new.npy --ids ids.txt --replace").err
    assert "added 40 vectors and replaced 10" in log
    assert nearest() == ids[:250] + ids[:249:-1]
    remove_from_index("x.index", ids[280:])
    assert "removed 30 vectors" in succeeds(capsys, "remove x.index ids.txt --missing-ok").err
    assert set(nearest()) == set(ids[:250])
    if column is None:
        assert "as rows 300 to 349" in succeeds(capsys, "add x.index new.npy").err


def test_replacing_rows_keeps_the_size_of_the_file(build):
    build("name", "all.parquet")
    size = Path("x.index").stat().st_size
    for _ in range(3):
        remove_from_index("x.index", IDS["name"])
        add_to_index("x.index", "all.parquet")
        add_to_index("x.index", "base.parquet", replace=True)
    assert nearest() == IDS["name"]
    assert Path("x.index").stat().st_size <= size * 1.01


@each_kind
def test_search_takes_a_filter_and_a_threshold(capsys, build, column):
    def hits(index, options):
        output = succeeds(capsys, f"search {index} queries.npy {options}")
        rows = csv.DictReader(output.out.splitlines())
        return [row["id"] for row in rows if row["query"] == "0"], output.err

    ids = list(map(str, IDS[column]))
    Path("only.txt").write_text(f"{ids[299]}\n{ids[0]} \n")
    build(column, "all.parquet")
    for i in range(2):
        build(column, "all.parquet", "parts", shard=(i, 2))
    for index in "x.index", "parts":
        found, log = hits(index, "--only only.txt --recall 0.9")
        assert found == [ids[0], ids[299]]
        assert "300 of 300 queries have fewer than 10 results; --only names only 2 ids" in log
        assert hits(index, "--only only.txt --threshold 2") == ([ids[0]], "")
        assert "raise --recall, or --nprobe" in hits(index, "-k 200 --nprobe 1")[1]


def test_ids_are_text_in_every_result(capsys):
    ids = ["=1+1", "\t+a", " \r -b", "@c", "-1.5", "+49", 'a,"b"\nc', "\u2028", "007"]
    write("odd.parquet", slice(9), name=ids)
    build_index("odd.parquet", "x.index", id_column="name")
    for suffix in "csv", "jsonl", "npy":
        for _ in range(2):  # a result replaces an earlier one
            succeeds(capsys, f"search x.index odd.parquet --id-column name -o found.{suffix}")
    with open("found.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["rank"] == "1"]
    escaped = ["'=1+1", "'\t+a", "' \r -b", "'@c", *ids[4:]]
    assert [row["id"] for row in rows] == [row["query"] for row in rows] == escaped
    rows = list(map(json.loads, Path("found.jsonl").read_text().splitlines()))
    assert [row["ids"][0] for row in rows] == [row["query"] for row in rows] == ids
    assert len(rows[0]["ids"]) == len(rows[0]["distances"]) == 9  # of the 10 asked for
    assert np.load("found.npy")[:, [0, 9]].tolist() == [[id, ""] for id in ids]


@own_kinds
def test_an_exact_search_is_ground_truth_in_own_ids(capsys, build, column):
    build_index("all.parquet", "flat.index", factory="Flat", id_column=column)
    succeeds(capsys, "search flat.index queries.npy -o truth.jsonl")
    command = "search flat.index queries.npy --groundtruth"
    assert "10-recall@10 = 1.0000" in succeeds(capsys, f"{command} truth.jsonl").out
    np.save("rows.npy", np.arange(N)[:, None])
    output = succeeds(capsys, f"{command} rows.npy")
    assert (
        "R@1 = 1.0000" in output.out if column == "name" else "may hold row numbers" in output.err
    )


def test_an_index_may_come_through_a_pipe(build):
    build("name", "all.parquet")
    os.mkfifo("pipe")
    writer = threading.Thread(target=Path("pipe").write_bytes, args=[Path("x.index").read_bytes()])
    writer.start()
    assert search_index("pipe", X, 1, alpha=1)[1][:, 0].tolist() == IDS["name"]
    writer.join()


def test_tune_keeps_own_ids():
    x = np.vstack([X, -X])
    ids = [*IDS["number"], *range(1, N + 1)]
    pq.write_table(pa.table({"key": ids, "v": x.tolist(), "w": (x / 2).tolist()}), "x.parquet")
    with pytest.warns(UserWarning, match="queries tell the recall"):
        tune("x.parquet", "x.index", recall=0.5, at=10, code_bytes=4, column="v", id_column="key")
    assert (search_index("x.index", x, 10)[1] == np.array(ids)[:, None]).any(axis=1).mean() > 0.8
