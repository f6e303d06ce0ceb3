import json
import subprocess
import sys
from pathlib import Path

import faiss
import h5py
import numpy as np
import pytest

from faiss_vlq._benchmark import peers as indexes
from faiss_vlq._cli import main
from faiss_vlq._vector_files import write_vectors

BENCHS = Path(__file__).parents[2] / "benchs"
rng = np.random.default_rng(0)
BASE, QUERY = np.split(rng.normal(size=(1100, 8)).astype(np.float32), [1000])


@pytest.fixture(autouse=True)
def quick_opq(monkeypatch):
    """Faiss's 50 rounds of OPQ would be most of these tests' time."""

    def one_round(index, *_):
        if isinstance(index, faiss.IndexPreTransform):
            opq = faiss.downcast_VectorTransform(index.chain.at(0))
            opq.niter = opq.niter_pq_0 = 1

    monkeypatch.setattr(indexes, "_borrow_opq", one_round)


@pytest.fixture
def folder(tmp_path):
    write_vectors(tmp_path / "base.fvecs", BASE)
    write_vectors(tmp_path / "query.fvecs", QUERY)
    return tmp_path


def test_a_folder_gives_a_table_json_and_a_plot(folder, capsys):
    assert main(["bench", str(folder), "--bytes", "2", "--cache", "-o", str(folder / "r")]) == 0
    result, table = json.loads((folder / "r.json").read_text()), capsys.readouterr().out
    assert {entry["family"] for entry in result["indexes"]} == {"VLQ", "IVFPQ", "FastScan", "IMI"}
    assert (folder / "r.png").read_bytes().startswith(b"\x89PNG")

    truth = faiss.knn(QUERY, BASE, 1)[1]
    for entry in result["indexes"]:
        assert entry["factory"] in table
        [path] = (folder / "peers").glob(f"{entry['factory']}.*")
        index, point = faiss.read_index(str(path)), entry["points"][-1]
        for name, value in point["parameters"].items():
            faiss.ParameterSpace().set_index_parameter(index, name, value)
        assert (index.search(QUERY, 10)[1] == truth).any(axis=1).mean() == point["recall"]


def test_an_ann_benchmarks_file_names_its_metric(tmp_path):
    with h5py.File(tmp_path / "toy.hdf5", "w") as file:
        file["train"], file["test"], file.attrs["distance"] = BASE, QUERY, "dot"
    options = ["--bytes", "2", "--cache", "--factory", "IVF8_VLQ4,PQ2", "-o", str(tmp_path / "r")]
    assert main(["bench", str(tmp_path / "toy.hdf5"), *options]) == 0
    result = json.loads((tmp_path / "r.json").read_text())
    assert result["metric"] == "ip"
    assert set(result["speedup"]) == {"IVFPQ", "FastScan"}  # IMI has no inner product
    assert result["indexes"][0]["points"][-1]["recall"] > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--bytes", "5"], "use at most 4"), (["--bytes", "2", "--factory", "Flat"], "no nprobe")],
)
def test_bad_options_write_nothing(folder, capsys, options, message):
    assert main(["bench", str(folder), *options, "-o", str(folder / "r")]) == 1
    assert message in capsys.readouterr().err
    assert not list(folder.glob("r.*"))


@pytest.mark.parametrize("script", ["make_datasets", "method_picture", "paper", "tuning"])
def test_the_scripts_start(script):
    command = [sys.executable, BENCHS / f"{script}.py", "--help"]
    assert subprocess.check_output(command, text=True).startswith("usage:")
