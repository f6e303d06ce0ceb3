"""The commands with --gpu, alone and on MPI ranks."""

import json
from pathlib import Path

import faiss
import numpy as np
import pytest
from commands import KEY, command_on, fails, needs_mpi, succeeds, write_inputs
from gpus import assert_same_results, needs_gpu, resources

import faiss_vlq
from faiss_vlq import build_index, read_vectors, search_index
from faiss_vlq._cli import bench, demo
from faiss_vlq._index import layers
from faiss_vlq._index.gpu.devices import is_emulated

SETTINGS = {"nprobe": 4, "alpha": 0.25}


@pytest.fixture(autouse=True)
def queries(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    queries = write_inputs(tmp_path)[1][:6]
    np.save("few.npy", queries)
    return queries


@needs_gpu
@pytest.mark.parametrize("metric", ["l2", "cosine"])
def test_build_and_search(capsys, queries, metric):
    succeeds(capsys, f"build base.fvecs -o x.index --factory {KEY} --metric {metric} --gpu")
    assert faiss_vlq.file_info("x.index")["type"].split()[-1] == "IndexIVFVLQ"
    found = search_index("x.index", queries, gpu=True, **SETTINGS)
    assert_same_results(found, search_index("x.index", queries, **SETTINGS))
    rows = np.array([1, 1234, 2999])
    ids = search_index("x.index", read_vectors("base.fvecs")[rows], 30)[1]
    assert (ids == rows[:, None]).any(axis=1).all()


@needs_gpu
@needs_mpi
def test_shards_on_gpus_give_the_results_of_one_index(queries):
    built = command_on(2, f"build base.fvecs -o parts --factory {KEY} --gpu")
    assert built.returncode == 0, built.stderr
    done = command_on(2, "search parts few.npy --nprobe 4 --alpha 0.25 --gpu")
    assert done.returncode == 0, done.stderr
    rows = np.loadtxt(done.stdout.splitlines()[1:], delimiter=",").reshape(6, 10, 4)
    found = rows[..., 3], rows[..., 2].astype(np.int64)
    assert_same_results(found, search_index("parts", queries, **SETTINGS))


@needs_gpu
def test_ranks_take_the_devices_in_turn():
    index = build_index("base.fvecs", "x.index", factory=KEY, train_only=True)
    count = faiss_vlq.get_num_gpus()
    devices = [layers.to_gpu(index, rank).device for rank in range(count + 1)]
    assert devices == [*range(count), 0]


@needs_gpu
def test_the_demo_finds_that_the_gpu_agrees(capsys):
    assert succeeds(capsys, "demo --gpu").out.count("  ok\n") == 14


@needs_gpu
def test_the_demo_notices_a_gpu_that_does_not(capsys, monkeypatch):
    search = faiss_vlq.GpuIndexIVFVLQ.search

    def search_badly(*arguments, **named):
        D, I = search(*arguments, **named)
        return 1.01 * D, I

    monkeypatch.setattr(faiss_vlq.GpuIndexIVFVLQ, "search", search_badly)
    monkeypatch.setattr(demo, "GPU_CODES", {"PQ2x4fs": faiss.METRIC_L2})
    assert "disagrees with the CPU in 3 of" in fails(capsys, "demo --gpu")


@needs_gpu
@pytest.mark.skipif(not is_emulated() and resources() is None, reason="needs faiss-gpu")
def test_the_race_with_gpu_ivfpq(capsys, monkeypatch):
    monkeypatch.setattr(bench, "peer_keys", lambda *_: {"IVFPQ": ["IVF4,PQ2np"]})
    options = "--factory IVF4_VLQ2,PQ4x4fs --bytes 2 --queries 2 --at 100 --recalls 0.5"
    table = succeeds(capsys, f"bench . --gpu {options} -o race").out
    assert ("these times mean nothing" in table) == is_emulated()
    result = json.loads(Path("race.json").read_text())
    assert [entry["family"] for entry in result["indexes"]] == ["VLQ", *["GpuIndexIVFPQ"] * 4]
    assert result["speedup"]["GpuIndexIVFPQ"]["0.5"] > 0


@pytest.mark.skipif(faiss_vlq.get_num_gpus() > 0, reason="there is a GPU")
def test_without_a_gpu_the_commands_say_why_before_any_work(capsys, tmp_path):
    assert "error: no GPU can be used" in fails(capsys, "build base.fvecs -o x.index --gpu")
    assert "error: no GPU can be used" in fails(capsys, "demo --gpu")
    assert "error: no GPU can be used" in fails(capsys, "bench . --gpu")
    assert not list(tmp_path.glob("x.index*"))
    faiss.write_index(faiss.IndexFlatL2(16), "flat.index")
    if not faiss.get_num_gpus():
        assert "needs faiss-gpu" in fails(capsys, "search flat.index few.npy --gpu")
