import json
import runpy
import sys
from pathlib import Path

import faiss
import h5py
import numpy as np
import pytest

from faiss_vlq._cli import main
from faiss_vlq._vector_files import write_vectors

BENCHS = Path(__file__).parents[2] / "benchs"
rng = np.random.default_rng(0)
BASE, QUERY = np.split(rng.normal(size=(1100, 8)).astype(np.float32), [1000])


@pytest.fixture(autouse=True)
def quick_opq(monkeypatch):
    """Faiss's 50 rounds of OPQ would be most of these tests' time."""

    factory = faiss.index_factory

    def with_one_round(d, key, *args):
        index = factory(d, key, *args)
        if "OPQ" in key:
            opq = faiss.downcast_VectorTransform(index.chain.at(index.chain.size() - 1))
            opq.niter = opq.niter_pq_0 = 1
        return index

    monkeypatch.setattr(faiss, "index_factory", with_one_round)


@pytest.fixture
def folder(tmp_path):
    write_vectors(tmp_path / "base.fvecs", BASE)
    write_vectors(tmp_path / "query.fvecs", QUERY)
    return tmp_path


def test_a_folder_gives_a_table_json_and_a_plot(folder, capsys):
    options = ["--bytes", "2", "--neighbours", "10", "--recalls", "0.2", "0.4", "--cache"]
    assert main(["bench", str(folder), *options, "-o", str(folder / "r")]) == 0
    result, table = json.loads((folder / "r.json").read_text()), capsys.readouterr().out
    assert {entry["family"] for entry in result["indexes"]} == {"VLQ", "IVFPQ", "FastScan", "IMI"}
    assert (folder / "r.png").read_bytes().startswith(b"\x89PNG")

    truth = faiss.knn(QUERY, BASE, 10)[1]
    for entry in result["indexes"]:
        assert entry["factory"] in table
        [path] = (folder / "peers").glob(f"{entry['factory']}.*")
        index, point = faiss.read_index(str(path)), entry["points"][-1]
        for name, value in point["parameters"].items():
            faiss.ParameterSpace().set_index_parameter(index, name, value)
        shared = faiss.eval_intersection(index.search(QUERY, 10)[1], truth)
        assert shared / truth.size == pytest.approx(point["recall"])
    assert "10-recall@10" in table
    assert f"{result['speedup']['IVFPQ']['0.4']:.2f}x" in table


def test_an_ann_benchmarks_file_names_its_metric(tmp_path):
    with h5py.File(tmp_path / "toy.hdf5", "w") as file:
        file["train"], file["test"], file.attrs["distance"] = BASE, QUERY, "dot"
    options = ["--bytes", "2", "--cache", "--factory", "IVF8_VLQ4,PQ2", "-o", str(tmp_path / "r")]
    assert main(["bench", str(tmp_path / "toy.hdf5"), *options]) == 0
    result = json.loads((tmp_path / "r.json").read_text())
    assert result["metric"] == "ip"
    assert set(result["speedup"]) == {"IVFPQ", "FastScan"}  # IMI has no inner product
    assert result["indexes"][0]["highest_recall"] > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--bytes", "5"], "use at most 4"),
        (["--bytes", "2", "--factory", "Flat"], "no nprobe"),
        (["--bytes", "2", "--neighbours", "11"], "10 results cannot hold 11"),
    ],
)
def test_bad_options_write_nothing(folder, capsys, options, message):
    assert main(["bench", str(folder), *options, "-o", str(folder / "r")]) == 1
    assert message in capsys.readouterr().err
    assert not list(folder.glob("r.*"))


@pytest.fixture
def script(monkeypatch, capsys):
    monkeypatch.syspath_prepend(BENCHS)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(BENCHS / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    "name",
    ["billion", "build_cost", "compare", "make_datasets", "method_picture", "paper", "tuning"],
)
def test_the_scripts_start(script, name):
    with pytest.raises(SystemExit, match="0"):
        script(name, "--help")


@pytest.mark.parametrize(
    ("name", "row"), [("filters", "| 0.01%"), ("lone_queries", "against Faiss")]
)
def test_the_quick_scripts_print_their_tables(script, folder, name, row):
    assert row in script(name, folder, "IVF8_VLQ4,PQ4x4fs", "IVF8,PQ4x4fsr", "--queries", 20)
