"""The commands with --gpu, alone and on MPI ranks."""

import faiss
import numpy as np
import pytest
from commands import KEY, command_on, fails, needs_mpi, succeeds, write_inputs
from gpus import assert_same_results, needs_gpu

import faiss_vlq
from faiss_vlq import build_index, read_vectors, search_index
from faiss_vlq._jobs import layers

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


@pytest.mark.skipif(faiss_vlq.get_num_gpus() > 0, reason="there is a GPU")
def test_without_a_gpu_the_commands_say_why_before_any_work(capsys, tmp_path):
    assert "error: no GPU can be used" in fails(capsys, "build base.fvecs -o x.index --gpu")
    assert not list(tmp_path.glob("x.index*"))
    faiss.write_index(faiss.IndexFlatL2(16), "flat.index")
    if not faiss.get_num_gpus():
        assert "needs faiss-gpu" in fails(capsys, "search flat.index few.npy --gpu")
