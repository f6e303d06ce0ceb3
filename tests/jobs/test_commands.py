"""The build, search and info commands, and the functions under them."""

import csv
import json
import re
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import faiss
import numpy as np
import pytest
from commands import KEY, D, N, assert_same_results, fails, succeeds, write_inputs

import faiss_vlq
from faiss_vlq import read_vectors
from faiss_vlq._vector_files import write_vectors


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    write_inputs(folder)
    faiss_vlq.build_index(folder / "base.fvecs", folder / "x.index", factory=KEY)
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(inputs, tmp_path, monkeypatch):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def searched(k=10, **settings):
    index = faiss.read_index("x.index")
    for name, value in settings.items():
        setattr(index, name, value)
    return index.search(read_vectors("query.fvecs"), k)


def test_build_gives_the_index_that_faiss_calls_give(capsys):
    assert succeeds(capsys, f"build base.fvecs -o y.index --factory {KEY}").out == (
        "wrote y.index: 3,001 vectors\n"
    )
    index, base = faiss.index_factory(D, KEY), np.array(read_vectors("base.fvecs"))
    index.alpha = 0.25  # set, and so no floor
    index.train(base)
    index.add(base)
    assert Path("y.index").read_bytes() == faiss.serialize_index(index).tobytes()
    assert not list(Path().glob("*.checkpoint"))


def test_build_chooses_a_factory_string_and_says_which(capsys):
    assert "chose IVF16_VLQ8,PQ16x4fs+SQ4" in succeeds(capsys, "build base.fvecs -o y.index").err
    info = json.loads(succeeds(capsys, "info y.index --json").out)
    expected = {"kind": "index", "ntotal": N, "d": D, "nlist": 16, "nedge": 8, "m": 16}
    assert info.items() >= (expected | {"bytes": Path("y.index").stat().st_size}).items()
    assert (
        "R@10 = 1.0000"
        in succeeds(capsys, "search y.index query.fvecs --groundtruth truth.ivecs").out
    )


@pytest.mark.parametrize("key", ["Flat", "IVF8,Flat", f"IDMap,{KEY}", f"PCA8,{KEY},RFlat"])
def test_ids_are_rows_under_any_factory_string(key):
    faiss_vlq.build_index("base.fvecs", "y.index", factory=key)
    rows = [1, 1234, N - 2]
    ids = faiss_vlq.search_index("y.index", read_vectors("base.fvecs")[rows], 30)[1]
    assert (ids == np.array(rows)[:, None]).any(axis=1).all()


def test_a_graph_of_centroids_is_searched_widely():
    faiss_vlq.build_index("base.fvecs", "y.index", factory=KEY.replace("_", "_HNSW8_"))
    index = faiss.read_index("y.index")
    assert faiss.downcast_index(index.quantizer).hnsw.efSearch == 64


def test_cosine_ignores_lengths(capsys):
    succeeds(capsys, f"build base.fvecs -o y.index --factory {KEY} --metric cosine")
    assert faiss_vlq.file_info("y.index")["metric"] == "cosine"
    queries = read_vectors("query.fvecs")
    found = faiss_vlq.search_index("y.index", queries)
    assert_same_results(faiss_vlq.search_index("y.index", 64 * queries), found)
    assert found[0][:, 0].mean() == pytest.approx(1, abs=0.1)


def test_an_ann_benchmarks_file_serves_as_all_three_inputs(capsys):
    h5py = pytest.importorskip("h5py")
    base, queries = np.array(read_vectors("base.fvecs")), np.array(read_vectors("query.fvecs"))
    with h5py.File("set.hdf5", "w") as file:
        file["train"], file["test"], file.attrs["distance"] = base, queries, "dot"
        file["neighbors"] = np.argsort(-queries @ base.T)[:, :5]
    assert "metric ip" in succeeds(capsys, "build set.hdf5 -o y.index --factory Flat").err
    assert "R@1 = 1.0000" in succeeds(capsys, "search y.index set.hdf5 --groundtruth set.hdf5").out


@pytest.mark.parametrize("name", ["ids.ivecs", "ids.ibin", "IDS.NPY"])
def test_search_writes_ids(capsys, name):
    succeeds(capsys, f"search x.index query.fvecs -k 7 --nprobe 2 --alpha 0.5 -o {name}")
    np.testing.assert_array_equal(read_vectors(name), searched(7, nprobe=2, alpha=0.5)[1])


def test_search_writes_distances_as_csv(capsys):
    printed = succeeds(capsys, "search x.index query.fvecs").out
    succeeds(capsys, "search x.index query.fvecs -o found.csv")
    assert Path("found.csv").read_text() == printed
    rows = list(csv.DictReader(printed.splitlines()))
    distances, ids = searched()
    assert [int(row["id"]) for row in rows] == ids.ravel().tolist()
    assert [np.float32(row["distance"]) for row in rows] == list(distances.ravel())
    assert (rows[-1]["query"], rows[-1]["rank"]) == ("39", "10")


def test_search_prints_recall_and_time(capsys):
    lines = succeeds(
        capsys, "search x.index query.fvecs --groundtruth truth.ivecs"
    ).out.splitlines()
    hits = searched(100)[1] == read_vectors("truth.ivecs")[:, :1]
    assert lines[:3] == [f"R@{k} = {hits[:, :k].sum() / 40:.4f}" for k in (1, 10, 100)]
    shared = faiss.eval_intersection(searched()[1], read_vectors("truth.ivecs").astype(np.int64))
    assert lines[3] == f"10-recall@10 = {shared / 400:.4f}"
    assert re.fullmatch(r"time per query = \d+\.\d+ ms", lines[4])


def test_info_on_a_vector_file(capsys):
    lines = succeeds(capsys, "info base.fvecs").out.splitlines()
    expected = {"kind": "vectors", "ntotal": "3001", "d": "16", "dtype": "float32"}
    assert dict(map(str.split, lines)) == expected | {"bytes": str(N * 68)}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("build none.fvecs -o x.index", "none.fvecs: No such file"),
        ("build cut.fvecs -o x.index", "cut.fvecs: row 14 .* truncated"),
        ("build nan.npy -o x.index --factory Flat", "nan.npy: row 2, column 5"),
        ("build base.fvecs -o base.fvecs", "would overwrite an input"),
        ("build base.fvecs -o none/x.index", "the folder none does not exist"),
        ("build base.fvecs -o x.index --factory IVF16_VLQ4,PQ0", "m=0 is out of range"),
        ("build base.fvecs -o x.index --factory Nonsense", "Nonsense"),
        ("build base.fvecs -o x.index --learn truth.ivecs", "truth.ivecs: .* 10 dim.* has 16"),
        ("build query.fvecs -o x.index --factory IVF64_VLQ4,PQ4", "40"),
        ("build base.fvecs -o y.index --trained x.index", "x.index: it holds 3,001 vectors"),
        ("search x.index truth.ivecs", "truth.ivecs: .* 10 dimensions, x.index has 16"),
        ("search cut.index query.fvecs", "cut.index: .*(truncated|ends)"),
        ("search query.fvecs x.index", "query.fvecs: cannot read it as an index"),
        ("search x.index base.fvecs --groundtruth truth.ivecs", "for 40 queries, .* holds 3,001"),
        ("search x.index query.fvecs -o ids.txt", "ids.txt: results are written as .ivecs"),
        ("search x.index query.fvecs --groundtruth truth.ivecs -o truth.ivecs", "overwrite"),
        ("info cut.index", "cut.index: .*(truncated|ends)"),
    ],
)
def test_bad_input_gets_one_message_and_changes_no_file(capsys, command, message):
    for source in "base.fvecs", "x.index":
        Path(source).with_stem("cut").write_bytes(Path(source).read_bytes()[:1000])
    write_vectors("nan.npy", np.where(np.arange(80).reshape(5, 16) == 37, np.nan, 1))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert re.search(message, fails(capsys, command))
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_write_that_fails_names_the_file_and_keeps_the_old_one(capsys):
    old, limits = Path("x.index").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        message = fails(capsys, "build base.fvecs -o x.index --factory Flat")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert message.endswith("x.index: File too large")
    assert Path("x.index").read_bytes() == old


def test_the_process_exits_with_1_and_no_traceback():
    command = [sys.executable, "-m", "faiss_vlq", "search", "x.index", "truth.ivecs"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)


@pytest.mark.parametrize(
    "command",
    [
        "build base.fvecs --factory Flat -o query.fvecs",
        "build base.fvecs --factory Flat -o link.index",
        "build base.fvecs --factory Flat -o renamed.bin",
        "search x.index query.fvecs -o floats.npy",
        "search x.index query.fvecs -o bytes.ivecs",
        "search x.index query.fvecs -o table.csv",
        "search x.index query.fvecs -o table.jsonl",
        "merge x.index -o floats.npy",
    ],
)
def test_only_force_replaces_a_file_of_vectors(capsys, command):
    np.save("floats.npy", np.eye(3))
    write_vectors("bytes.ivecs", np.eye(3))
    Path("table.csv").write_text("1,2\n")
    Path("table.jsonl").write_text('{"query": "a text", "embedding": [1, 2]}\n')
    Path("link.index").symlink_to("table.csv")
    shutil.copy("query.fvecs", "renamed.bin")
    target = Path(command.split()[-1])
    before = target.read_bytes()
    assert re.search(f"{target}: .* pass --force", fails(capsys, command))
    assert target.read_bytes() == before
    succeeds(capsys, f"{command} --force")
    assert target.read_bytes() != before
    succeeds(capsys, command)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o link.index", "link.index: the folder .*unmounted does not exist"),
        ("-o /proc/x.index", "cannot write in its folder /proc"),
        (f"-o {'x' * 250}", "checkpoint: File name too long"),
        ("-o link.index/parts --trained x.index --shard 0/2", "link.index is no folder"),
        ("-o y.index --factory IVF128_HNSW1_VLQ4,PQ4", "HNSW1 has too few links"),
        ("-o y.index --factory IVF128(NSG2,Flat),Flat", "NSG2 has too few links"),
        ("-o y.index --factory PQ4x0", "has a size of 0"),
    ],
    ids=["link", "folder", "name", "shards", "HNSW", "NSG", "zero"],
)
def test_a_fault_is_found_before_the_vectors_are_read(capsys, options, message):
    write_vectors("nan.npy", np.full((300, D), np.nan))
    Path("link.index").symlink_to("unmounted/x.index")
    assert re.search(message, fails(capsys, f"build nan.npy {options}"))


@pytest.mark.parametrize("graph", ["HNSW0", "HNSW1", "NSG1", "NSG4"])
def test_the_factory_refuses_a_graph_that_would_crash(graph):
    with pytest.raises(ValueError, match=f"{graph} has too few links"):
        faiss.index_factory(D, f"IVF128_{graph}_VLQ4,PQ4")


@pytest.mark.parametrize("refinement", [",RFlat", "+SQ8"])
def test_each_recall_is_that_of_a_search_for_so_many(capsys, refinement):
    succeeds(capsys, f"build base.fvecs -o y.index --factory IVF16_VLQ4,PQ2x4fs{refinement}")
    assert {"k_factor", "sq_bits", "coarse_search"} <= faiss_vlq.file_info("y.index").keys()

    def r_at_1(options):
        command = f"search y.index query.fvecs --groundtruth truth.ivecs --alpha 1 {options}"
        return float(re.search(r"R@1 = (\S+)", succeeds(capsys, command).out)[1])

    assert r_at_1("-k 100 --k-factor 1") == r_at_1("-k 1 --k-factor 1") < 0.8
    assert r_at_1("-k 1 --k-factor 200") > 0.95
    assert "no k_factor to set" in fails(capsys, "search x.index query.fvecs --k-factor 2")


@pytest.mark.parametrize("key", [f"{KEY},RFlat", "IDMap,IVF4,Flat,Refine(SQfp16)"])
def test_a_refinement_ranks_by_cosine(key):
    base = read_vectors("base.fvecs")[1:400] * np.linspace(0.2, 5, 399, dtype="f")[:, None]
    faiss_vlq.build_index(base, "y.index", factory=key, metric="cosine")
    cosines, ids = faiss_vlq.search_index("y.index", base, 1, nprobe=16, k_factor=50)
    assert ids[:, 0].tolist() == list(range(399))
    np.testing.assert_allclose(cosines, 1, atol=1e-3)
