"""The C++ library against the plugin. `.ci/run library` builds the programs that these run."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import faiss
import fuzz_reader
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from forgeries import FORGERIES
from index_files import KEY, build, inner, to_bytes, vectors

import faiss_vlq
from faiss_vlq._vector_files import write_vectors

PROGRAMS = os.environ.get("FAISS_VLQ_PROGRAMS")
GOLDEN = Path(__file__).parents[1] / "index_file" / "golden"
N, D = 1500, 16
IDS = {
    "rows": None,
    "integers": [7 + 2**33 * row for row in range(N)],
    "strings": [f"doc-{row}" for row in range(N)],
}

pytestmark = pytest.mark.skipif(not PROGRAMS, reason="needs the C++ library; see .ci/library.sh")


def run(program, *arguments):
    command = [Path(PROGRAMS, program), *arguments]
    return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=120)


def lines_of(program, *arguments):
    done = run(program, *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def built(path, ids, **options):
    """What `faiss-vlq build` writes."""
    x = np.random.default_rng(0).standard_normal((N, D), np.float32)
    columns = {"embedding": pa.FixedSizeListArray.from_arrays(x.ravel(), D)}
    if IDS[ids]:
        columns["id"] = IDS[ids]
        options["id_column"] = "id"
    pq.write_table(pa.table(columns), path.with_suffix(".parquet"))
    faiss_vlq.build_index(path.with_suffix(".parquet"), path, **options)
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, factory = tmp_path_factory.mktemp("library"), "IVF16_VLQ4,PQ4x4fs+SQ6"
    built(folder / "empty.index", "rows", factory=factory, train_only=True)
    built(folder / "strings.index", "strings", factory=factory)
    write_vectors(folder / "queries.fvecs", np.random.default_rng(1).random((20, D), np.float32))
    return folder


@pytest.mark.parametrize(
    ("factory", "metric", "ids"),
    [
        ("IVF16_VLQ4,PQ4", "l2", "rows"),
        ("IVF16_VLQ4,PQ4x4fs+SQ4", "cosine", "strings"),
        ("IVF16_VLQ4,PQ4x4fs+SQ4", "ip", "integers"),
        ("PCA8,IVF16_HNSW4_VLQ4,PQ4x4fs", "l2", "integers"),
        ("IVF16_VLQ4,PQ4x4fs,RFlat", "cosine", "integers"),
        ("IVF16_VLQ4,PQ4x4fs,Refine(SQ8)", "l2", "strings"),
    ],
)
def test_the_example_gives_the_ids_that_python_gives(factory, metric, ids, folder, tmp_path):
    path = built(tmp_path / "built.index", ids, factory=factory, metric=metric)
    expected = faiss_vlq.search_index(path, folder / "queries.fvecs")[1]
    assert set(expected.ravel()) <= set(IDS[ids] or range(N))
    found = [line.split() for line in lines_of("search", path, folder / "queries.fvecs")]
    assert found == expected.astype(str).tolist()


@pytest.mark.parametrize("name", lines_of("promises") if PROGRAMS else [""])
def test_a_promise(name, folder):
    lines_of("promises", name, folder)


@pytest.mark.parametrize("options", [[], ["--map"]])
def test_python_reads_what_the_library_writes(options, tmp_path):
    keys = KEY, "IVF6_HNSW4_VLQ3,PQ2x4fs", f"IDMap2,PCA4,L2norm,{KEY}", f"RR8,{KEY}+SQ3,RFlat"
    indexes = [build(key) for key in keys]
    inner(indexes[0]).target_recall = 0.7
    stock = faiss.IndexIVFFlat(build(n=10), 8, 10)
    stock.add(vectors(100))
    paths = [tmp_path / str(number) for number in range(len(keys) + 1)]
    for index, path in zip([*indexes, stock], paths, strict=True):
        faiss.write_index(index, path)
    paths += [Path(shutil.copy(path, tmp_path)) for path in GOLDEN.glob("v*.index")]
    assert lines_of("rewrite", *options, *paths) == ["ok"] * len(paths)
    for path in paths:
        assert_same_contents(faiss.read_index(path), faiss.read_index(f"{path}.copy"))


def assert_same_contents(index, other):
    queries = np.random.default_rng(0).standard_normal((5, index.d), np.float32)
    np.testing.assert_equal(index.search(queries, 10), other.search(queries, 10))
    assert to_bytes(index) == to_bytes(other)


def messages_for(files, folder):
    paths = [folder / f"{number}.index" for number in range(len(files))]
    for path, data in zip(paths, files, strict=True):
        path.write_bytes(data)
    return lines_of("rewrite", *paths)


def test_a_damaged_file_raises_a_faiss_exception_that_names_the_cause(tmp_path):
    data = to_bytes(build(f"IDMap,RR8,{KEY}"))
    cases = [(data[:-1], "truncated"), (data[:-1] + b"\xff", "id map section fail their checksum")]
    cases += [(forge(), cause) for forge, cause in FORGERIES.values()]
    messages = messages_for([data for data, _ in cases], tmp_path)
    for message, (_, cause) in zip(messages, cases, strict=True):
        assert re.match(f"cannot read .*index: .*({cause})", message)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-300], "truncated"),
        (lambda data: data.replace(b"doc-17", b"doc-71"), "string ids fail their checksum"),
        (lambda data: data.replace(b'"first"', b'"First"'), "note at its end is damaged"),
    ],
)
def test_damaged_string_ids(damage, cause, folder, tmp_path):
    (tmp_path / "index").write_bytes(damage((folder / "strings.index").read_bytes()))
    done = run("search", tmp_path / "index", folder / "queries.fvecs")
    assert done.returncode == 1 and cause in done.stderr


def test_fuzzing(tmp_path):
    messages = messages_for([data for _, data in fuzz_reader.cases(range(600))], tmp_path)
    refused = sum(message.startswith("cannot read ") for message in messages)
    assert len(messages) == 600 and min(refused, messages.count("ok")) > 60
