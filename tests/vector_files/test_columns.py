"""Tables with more in them than vectors: the right columns, the right ids, or the choices."""

import bz2
import gzip
import json
import sys
import tracemalloc
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import safetensors.numpy
from pyarrow import feather

from faiss_vlq import read_ids, read_vectors
from faiss_vlq._vector_files import Source, scratch, write_vectors
from faiss_vlq._vector_files.arrow import batches
from faiss_vlq._vector_files.text import delimited, lines

N, D = 24, 9
X = np.random.default_rng(0).standard_normal((N, D), np.float32)
NUMBERS = (10**17 + 7 * np.random.default_rng(1).permutation(N)).tolist()
NAMES = [f"doc {number % 1000}, é" for number in NUMBERS]
PROSE = ['Tea,\n"green"; 1,2', "", "# 3 ways", "[1] A title"] * (N // 4)


@pytest.fixture(autouse=True)
def in_small_chunks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for module in batches, delimited:
        monkeypatch.setattr(module, "CHUNK_VALUES", 20 * D)
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 100)


def wide(x=X, **columns):
    values = pd.DataFrame(x, columns=[f"v{j}" for j in range(x.shape[1])])
    return pd.concat([pd.DataFrame(columns), values], axis=1)


def listed(**columns):
    return pd.DataFrame(columns | {"embedding": X.tolist()})


def save(frame, name):
    if ".parquet" in name:
        frame.to_parquet(name, row_group_size=10)
    elif name.endswith(".feather"):
        frame.to_feather(name, chunksize=10)
    elif name.endswith(".arrow"):
        table = pa.Table.from_pandas(frame)
        with pa.ipc.new_stream(name, table.schema) as stream:
            stream.write_table(table, max_chunksize=10)
    elif ".json" in name:
        frame.to_json(name, orient="records", lines=True, double_precision=15)
    else:
        frame.to_csv(name, index=False, sep="\t" if ".tsv" in name else ",")
    return name


def write(name, content):
    with open(name, "wb") as file:
        file.write(content if isinstance(content, bytes) else content.encode())
    return name


def assert_reads(path, expected=X, ids=None, **options):
    np.testing.assert_array_equal(np.float32(read_vectors(path, **options)), expected)
    found = read_ids(path)
    assert repr(found if found is None else found.tolist()) == repr(ids)


TABLES = ["x.parquet", "x.feather", "x.arrow", "x.jsonl", "x.csv"]
each_table = pytest.mark.parametrize("name", TABLES)


@pytest.mark.parametrize("name", [*TABLES, "x.tsv.gz", "x.jsonl.xz", "x.parquet.gz"])
@pytest.mark.parametrize("ids", [NUMBERS, NAMES], ids=["integers", "strings"])
def test_vectors_and_ids_come_from_among_other_columns(name, ids):
    assert_reads(save(listed(text=PROSE, id=ids, stars=4), name), ids=ids)
    assert_reads(save(wide(movieId=ids).assign(text=PROSE), name), ids=ids)
    assert_reads(save(listed(text=PROSE), name))


@each_table
def test_any_slice_or_sample_equals_that_of_the_array(name):
    source = Source(save(listed(id=NAMES), name), id_column="id")
    for start, stop in (3, 17), (17, 24), (0, 1), (22, 23), (9, 11):
        np.testing.assert_array_equal(source.read(start, stop), X[start:stop])
        assert source.ids[start:stop].tolist() == NAMES[start:stop]
    np.testing.assert_array_equal(source.sample(7), Source(X).sample(7))


DOUBTS = {
    "two lists": (listed(photo=(-X).tolist()), "--column photo or --column embedding", "embedding"),
    "tokens": (
        listed(tokens=[[7, 1, 7]] * N),
        "--column tokens or --column embedding",
        "embedding",
    ),
    "a list and a series": (wide(tags=[[1, 2]] * N), "--column tags or --column v0:v8", "v0:v8"),
    "two series": (wide(**{f"p{j}": -X[:, j] for j in range(4)}), "p0:p3 or --column v0:v8", "v*"),
    "a score": (wide().assign(score=0.5), r"'score'\) is ambiguous.* --column v0:v8 to", "v0:v8"),
    "a year": (
        wide(year=range(2000, 2024)).set_axis(["year", *"abcdefghi"], axis=1),
        "--id-column year if it holds ids, --column a:i to leave it out, or --column year:i to",
        "a,b,c:i",
    ),
}


@pytest.mark.parametrize("name", ["x.parquet", "x.jsonl", "x.csv"])
@pytest.mark.parametrize(("frame", "message", "column"), DOUBTS.values(), ids=DOUBTS)
def test_a_doubt_lists_the_choices_and_the_option_settles_it(name, frame, message, column):
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        read_vectors(save(frame, name))
    assert_reads(name, column=column)


@pytest.mark.parametrize(
    "rows",
    [
        np.column_stack([np.arange(N) * 3 % 17 + 100 * np.arange(N)[::-1], X]),
        np.column_stack([X, np.arange(N) % 3]),
        np.column_stack([X, np.zeros(N)]),
        np.column_stack([np.arange(N) * 7 % N, (X * 2).round()]),
        np.column_stack([2 * np.arange(N), (X * 30).round()]),
    ],
    ids=["ids", "classes", "sorted classes", "ids beside small integers", "ids beside integers"],
)
def test_an_odd_column_without_a_header_is_no_coordinate(rows):
    np.savetxt("x.csv", rows, "%.9g", ",")
    with pytest.raises(ValueError, match=r"column (1|10) is ambiguous.* --column (2:10|1:9) to"):
        read_vectors("x.csv")
    np.testing.assert_array_equal(read_vectors("x.csv", column="1:10"), np.float32(rows))


def test_a_wrong_name_lists_the_right_ones():
    save(listed(sku=NAMES, item_id=NUMBERS), "x.parquet")
    with pytest.raises(ValueError, match=r"no column 'emb' .* --column are item_id, embedding"):
        read_vectors("x.parquet", column="emb")
    with pytest.raises(ValueError, match=r"no column 'ID'; .* --id-column are sku, item_id"):
        read_ids("x.parquet", "ID")
    with pytest.raises(ValueError, match="sku, item_id could each be the ids; pass --id-column"):
        read_ids("x.parquet")


@pytest.mark.parametrize("name", ["x.parquet", "x.csv"])
def test_the_index_of_a_frame_is_its_ids(name):
    frame = wide().sample(frac=1, random_state=0)
    frame.to_parquet(name) if name == "x.parquet" else frame.to_csv(name)
    assert_reads(name, frame.to_numpy(), frame.index.tolist())


@pytest.mark.parametrize("delimiter", ", ")
def test_the_header_that_numpy_writes_as_a_comment(delimiter):
    header = ",".join(wide(id=NUMBERS).columns)
    np.savetxt("x.txt", np.column_stack([np.arange(N), X]), delimiter=delimiter, header=header)
    assert_reads("x.txt", ids=list(range(N)))


def test_a_label_may_end_in_a_number():
    labels = [f"Berlin, {1900 + i}" for i in range(N)]
    wide(label=labels).to_csv("x.tsv", sep="\t", header=False, index=False)
    assert_reads("x.tsv", ids=labels)


def test_a_label_may_start_as_a_comment_does():
    labels = ["# first", "#tag", *(f"w{i}" for i in range(N - 4)), "#12", "```"]
    text = wide(label=labels).to_csv(index=False)
    assert_reads(write("x.csv", f"# made on 1 May\n{text}# the end, 24 rows\n"), ids=labels)


@pytest.mark.parametrize("header", ["", f"{N} {D}\n"], ids=["GloVe", "word2vec"])
def test_words_of_any_kind_are_ids(header):
    words = ["the", ",", '"', "#", '""', "2008", "\xa0", "total", "null", ". . .", "|", ";", '"a']
    words += [f"w{i}" for i in range(N - len(words))]
    text = "".join(f"{word} {' '.join(map(str, x))} \n" for word, x in zip(words, X, strict=True))
    assert_reads(write("x.vec.gz", gzip.compress((header + text).encode())), ids=words)


def test_word2vec_tells_numbered_nodes_and_a_missing_end():
    text = "".join(f"{i % 5 + i} {' '.join(map(str, x))}\n" for i, x in enumerate(X))
    assert_reads(write("x.txt", f"{N} {D}\n{text}"), ids=[i % 5 + i for i in range(N)])
    with pytest.raises(ValueError, match="declares 25 vectors, but it has 24"):
        read_vectors(write("x.txt", f"25 {D}\n{text}"))


@pytest.mark.parametrize(
    "spell",
    [
        lambda x: f"[{','.join(map(str, x))}]",
        lambda x: f"{{{','.join(map(str, x))}}}",
        lambda x: np.array2string(x, floatmode="unique", precision=12),
        lambda x: f"[{', '.join(f'np.float32({value!s})' for value in x)}]",
        lambda x: " ".join(map(str, x)),
    ],
    ids=["pgvector", "PostgreSQL array", "NumPy array", "NumPy scalars", "no brackets"],
)
@pytest.mark.parametrize("name", ["x.csv", "x.tsv"])
def test_a_list_in_one_field(spell, name):
    assert_reads(save(pd.DataFrame({"id": NUMBERS, "v": list(map(spell, X))}), name), ids=NUMBERS)


@each_table
def test_a_list_that_was_saved_as_a_string(name):
    assert_reads(save(pd.DataFrame({"v": [str(x.tolist()) for x in X]}), name))


@each_table
@pytest.mark.parametrize("row", [0, 13, N - 2])
@pytest.mark.parametrize("fault", [None, [], [*X[0].tolist()[1:], None]], ids=repr)
def test_a_null_row_is_named(name, row, fault):
    vectors = X.tolist()
    vectors[row] = fault
    place = {"x.csv": f"line {row + 2}", "x.jsonl": f"line {row + 1}"}.get(name, f"row {row}")
    for frame in pd.DataFrame({"id": NAMES, "v": vectors}), pd.DataFrame({"v": vectors}):
        with pytest.raises(ValueError, match=rf"{name}: {place}\b"):
            read_vectors(save(frame, name))


@each_table
def test_a_ragged_row_or_a_missing_value_is_named(name):
    vectors, x = X.tolist(), X.copy()
    vectors[13:15], x[13] = [vectors[13][1:], [*vectors[14], 1]], np.nan
    with pytest.raises(
        ValueError, match=r"(row 13|line 1[45]) .*has 8 values, but the first has 9"
    ):
        read_vectors(save(pd.DataFrame({"v": vectors}), name))
    with pytest.raises(ValueError, match=r"(row 13|line 1[45])\b"):
        read_vectors(save(wide(x), name))


@each_table
def test_a_null_id_matters_only_if_ids_are_asked_for(name):
    save(listed(id=[*NAMES[:13], None, *NAMES[14:]]), name)
    np.testing.assert_array_equal(np.float32(read_vectors(name)), X)
    with pytest.raises(ValueError, match=r"row 13 \(counting from 0\) has no id"):
        read_ids(name)


@pytest.mark.parametrize(
    ("fields", "ids"),
    [
        (["7", "-3"], [7, -3]),
        (["7.0", "1.20000e+03"], [7, 1200]),
        (["007", "7"], ["007", "7"]),
        (["1.23457E+11", "5"], ["1.23457E+11", "5"]),
        (["9223372036854775808", "5"], ["9223372036854775808", "5"]),
        (["NA", "2024-01-02"], ["NA", "2024-01-02"]),
    ],
)
def test_an_id_in_text_loses_nothing(fields, ids):
    text = "id,x,y\n" + "".join(f"{field},0.5,1.5\n" for field in fields)
    assert repr(read_ids(write("x.csv", text), "id").tolist()) == repr(ids)


def test_arrow_types():
    keys = [uuid.UUID(int=i) for i in range(N)]
    halves = pa.FixedSizeListArray.from_arrays(X.astype("f2").ravel(), D)
    table = pa.table(
        {
            "uuid": pa.array([key.bytes for key in keys], pa.binary(16)),
            "hash": pa.array([2**64 - 1 - i for i in range(N)], pa.uint64()),
            "kind": pa.array(NAMES).dictionary_encode(),
            "model": pa.StructArray.from_arrays([halves], ["output"]),
            "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(X),
            "large": pa.array(X.tolist(), pa.large_list(pa.float64())),
        }
    )
    for name, writer in ("x.parquet", pq.write_table), ("x.feather", feather.write_feather):
        writer(table, name)
        for column, x in ("model.output", X.astype("f2")), ("tensor", X), ("large", X.astype("f8")):
            np.testing.assert_array_equal(read_vectors(name, column=column), x, strict=True)
        assert read_ids(name, "uuid").tolist() == list(map(str, keys))
        assert read_ids(name, "hash")[1] == str(2**64 - 2)
        assert read_ids(name, "kind").tolist() == NAMES


def test_json_lines_may_be_nested_or_bare():
    rows = [{"id": str(i), "body": {"data": [{"embedding": x}]}} for i, x in enumerate(X.tolist())]
    assert_reads(write("x.jsonl", "\n".join(map(json.dumps, rows))), ids=list(map(str, range(N))))
    assert_reads(write("x.jsonl", "\n\n".join(map(json.dumps, X.tolist()))))
    assert_reads(write("x.jsonl", "\n".join(json.dumps({"v": list(map(str, x))}) for x in X)))
    with pytest.raises(ValueError, match="line 1 holds many rows"):
        read_vectors(write("x.json", json.dumps(rows)))


def test_arrays_by_name():
    np.savez_compressed("x.npz", items=X, users=-X, ids=NAMES)
    safetensors.numpy.save_file(
        {"items": X, "users": -X, "ids": np.array(NUMBERS)}, "x.safetensors"
    )
    for name, ids in ("x.npz", NAMES), ("x.safetensors", NUMBERS):
        with pytest.raises(ValueError, match="--column items or --column users"):
            read_vectors(name)
        assert_reads(name, ids=ids, column="items")
    np.savez("x.npz", X, ids=NUMBERS[1:])
    with pytest.raises(ValueError, match="'ids' has 23 ids, but 'arr_0' 24 vectors"):
        Source("x.npz", id_column="ids")
    np.savez("x.npz", X, ids=np.array(NAMES, object))
    with pytest.raises(ValueError, match="'ids' is pickled"):
        read_ids("x.npz")


def test_bfloat16():
    halves = (X.view(np.uint32) >> 16).astype("<u2")
    content = safetensors.numpy.save({"x": halves})
    size = int.from_bytes(content[:8], "little")
    header = content[8 : 8 + size].replace(b"U16", b"BF16")
    write("x.safetensors", len(header).to_bytes(8, "little") + header + halves.tobytes())
    assert_reads("x.safetensors", (X.view(np.uint32) & 0xFFFF0000).view(np.float32))
    assert (
        Source("x.safetensors").fingerprint() == Source(read_vectors("x.safetensors")).fingerprint()
    )


def test_a_compressed_binary_file(tmp_path):
    write_vectors("x.fvecs", X)
    for suffix, module in ("gz", gzip), ("bz2", bz2):
        assert_reads(
            write(f"x.fvecs.{suffix}", module.compress((tmp_path / "x.fvecs").read_bytes()))
        )


@pytest.mark.parametrize("name", [*TABLES[:4], "x.csv.gz", "x.npz", "x.safetensors"])
def test_a_truncated_file_is_refused(tmp_path, name):
    if name == "x.npz":
        np.savez(name, X)
    elif name == "x.safetensors":
        safetensors.numpy.save_file({"x": X}, name)
    else:
        save(listed(), name)
    with pytest.raises(ValueError, match=f"^{name}: .*truncated"):
        read_vectors(write(name, (tmp_path / name).read_bytes()[:-50]))


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("x.parquet", "pyarrow", "arrow"), ("x.safetensors", "safetensors", "safetensors")],
)
def test_a_missing_extra_gives_the_command(monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install 'faiss-vlq\[{extra}\]'"):
        read_vectors(write(name, "data"))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.csv", "1,2\n" + "1" * 2**22, "line 2 starts a row of more than 3,000,000 characters"),
        ("x.csv", 'id,v\n1,"' + "long line\n" * 2**19, "line 2 starts a row of more"),
        ("x.csv", "1," * (2**20 + 9), "line 1 has more than 1,048,576 values"),
        ("x.csv", "1," * 200_000, "line 1 has more than 131,072 values"),
        ("x.csv", "1,2" + "\n" * 200, "from line 2, more than 100 lines are blank"),
        ("x.csv", 'x,y,t\n1,2,a\n3,4,"b\n5,6,c\n', "line 3 opens a quote that is not closed"),
        ("x.jsonl", "[" * 10**6, "line 1 is nested more than 64 deep"),
        ("x.jsonl", "[" + "1," * (2**20 + 99) + "1]", "line 1 has more than 1,048,576 values"),
    ],
    ids=["line", "field", "row", "columns", "blank lines", "open quote", "nesting", "list"],
)
def test_limits_hold_inside_gzip(monkeypatch, name, text, message):
    monkeypatch.setattr(lines, "MAX_LINE", 3_000_000)
    monkeypatch.setattr(lines, "MAX_BLANK_LINES", 100)
    with pytest.raises(ValueError, match=message):
        read_vectors(write(f"{name}.gz", gzip.compress(text.encode(), 1)))


def test_a_huge_row_of_parquet_is_refused_by_its_metadata():
    row = pa.ListArray.from_arrays([0, 2**20 + 1], np.zeros(2**20 + 1, np.int8))
    pq.write_table(pa.table({"v": row}), "x.parquet")
    with pytest.raises(ValueError, match="rows 0 to 0 of 'v' has more than 1,048,576 values"):
        Source("x.parquet")


def test_text_is_never_held_whole(monkeypatch):
    monkeypatch.setattr("faiss_vlq._vector_files.text.layout._SAMPLED_CHARACTERS", (1, 1 << 22))
    write("x.csv", "1.5,2.5,3.5,4.5,5.5,6.5,7.5,8.5\n" * 10_000)
    monkeypatch.setattr(delimited, "CHUNK_VALUES", 2000)
    tracemalloc.start()
    try:
        source = Source("x.csv")
        assert tracemalloc.get_traced_memory()[1] < source.n * source.d * 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("suffix", [".parquet", ".csv.gz", ".json"])
def test_a_folder_is_its_parts_in_natural_order(tmp_path, suffix):
    (tmp_path / "parts" / "year=2").mkdir(parents=True)
    for name in "_SUCCESS", ".part-1.crc", "README.md", "_metadata":
        write(f"parts/{name}", "other")
    frame = wide(id=[*NUMBERS[:-1], "last"])
    for i in range(12):
        part = frame[2 * i : 2 * i + 2]
        part = part.astype({"id": str if i == 11 else "int64"})
        order = part.columns[::-1] if i == 5 else part.columns
        save(part[order], f"parts/{'year=2/' * (i > 10)}part-{i}{suffix}")
    if suffix == ".parquet":
        save(frame[:0].astype({"id": "int64"}), "parts/part-3-empty.parquet")
    assert_reads("parts", ids=list(map(str, frame["id"])))
    np.testing.assert_array_equal(Source("parts").read(7, 15), X[7:15])
    np.testing.assert_array_equal(Source("parts").sample(9), Source(X).sample(9))


def test_what_hugging_face_datasets_saves(tmp_path):
    (tmp_path / "set").mkdir()
    names = [f"data-0000{i}-of-00002.arrow" for i in range(2)]
    for name, rows in zip(
        [*names, "cache-1f.arrow"], [slice(9), slice(9, N), slice(3)], strict=True
    ):
        save(listed(id=NUMBERS)[rows], f"set/{name}")
    write("set/state.json", json.dumps({"_data_files": [{"filename": name} for name in names]}))
    assert_reads("set", ids=NUMBERS)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["base.npy", "query.npy"], r"different sets of vectors \(base.npy, query.npy\)"),
        (["a.npy", "b.fvecs"], r"different formats \(a.npy, b.fvecs\)"),
        (["p-0-of-3.npy", "p-2-of-3.npy"], "it has 2 parts, but p-0-of-3.npy says otherwise"),
        (["p0.npy", "p1.npy.part"], "p1.npy.part: it is named like a part"),
        (["train/a.npy", "test/a.npy"], "give one of parts/test, parts/train"),
        (["p0.npy", "p1-narrow.npy"], "p1-narrow.npy: its vectors have 8 dimensions, but those of"),
        (["p0.npy", "p1-nan.npy"], r"row 26 \(row 2 of p1-nan.npy\), column 0"),
        (["notes.md"], "the folder has no vector files"),
    ],
)
def test_a_folder_that_is_not_one_set(tmp_path, names, message):
    for name in names:
        path = tmp_path / "parts" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        x = np.where(np.arange(N)[:, None] == 2, np.nan, X) if "nan" in name else X
        with path.open("wb") as file:
            np.save(file, x[:, 1:] if "narrow" in name else x)
    with pytest.raises(ValueError, match=message):
        Source("parts").read(0, 2 * N)
