"""benchs/billion.py, on a few synthetic vectors and photographs."""

import importlib
import subprocess
import sys
from pathlib import Path

import faiss
import numpy as np
import pytest

from faiss_vlq import build_index
from faiss_vlq._jobs.build.checkpoint import Checkpoint
from faiss_vlq._vector_files import source, write_vectors

BENCHS = Path(__file__).parents[2] / "benchs"
N, D, KEY = 3000, 32, "IVF4_VLQ2,PQ8x4fs"


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(BENCHS)
    return importlib.import_module


def vectors(count, seed):
    """Bytes whose variance falls off, so that the leading components rule out many pairs."""
    x = np.random.default_rng(seed).normal(128, 40 * 0.9 ** np.arange(D), (count, D))
    return x.clip(0, 255).astype(np.uint8)


@pytest.fixture
def data(tmp_path):
    (folder := tmp_path / "data").mkdir()
    write_vectors(folder / "base.bvecs", vectors(N, 0))
    write_vectors(folder / "query.bvecs", vectors(20, 1))
    return folder


def assert_nearest(rows, base, queries):
    for found, query in zip(rows, queries, strict=True):
        distances = np.square(base.astype(np.float64) - query).sum(axis=1)
        assert found[found >= 0].tolist() == np.flatnonzero(distances == distances.min()).tolist()


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-3, 0), (0.37, 1e4)])
@pytest.mark.parametrize("d", [D, 5])
def test_the_truth_is_that_of_brute_force_with_all_ties(module, scale, shift, d):
    base, queries = (np.float32(vectors(n, n)[:, :d] * float(scale) + shift) for n in (N, 200))
    base[-500:], queries[:20] = base[:500], base[:20]
    nearest = module("_billion.nearest").Nearest(len(queries))
    scan = module("_billion.nearest").Scan(queries, base[::10], nearest)
    for first in range(0, N, 700):
        scan.see(base[first : first + 700], first)
    assert_nearest(nearest.rows(), base, queries)


def test_a_stopped_run_goes_on_to_the_index_of_one_build(module, monkeypatch, capsys, data):
    building, runs = module("_billion.building"), module("_billion.run")
    rows = module("_billion.rows").FileRows(data, N)
    run = runs.Run(data.parent / "run", rows, N, part_count=3, learn_count=500, query_count=20)
    files, whole_base = run.files(KEY), rows.base
    monkeypatch.setattr(source, "BATCH_BYTES", 300 * 4 * D)
    monkeypatch.setattr(Checkpoint, "is_due", lambda _: True)

    def failing(part):
        yield next(whole_base(part))
        raise KeyboardInterrupt

    run.claim_folder()
    building.train(run, KEY)
    with runs.locked(files.folder / "part-1"):
        building.add_parts(run, KEY)
    assert files.missing_parts() == [1]
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(rows, "base", failing)
        building.add_parts(run, KEY)
    building.add_parts(run, KEY)
    assert "300 vectors added" in capsys.readouterr().err
    building.merge(run, KEY)

    whole = data.parent / "whole.index"
    build_index(data / "base.bvecs", whole, trained=files.trained, ids=np.arange(N))
    assert files.merged.read_bytes() == whole.read_bytes()
    assert not files.shards.exists()
    assert_nearest(run.nearest_so_far().rows(), vectors(N, 0), vectors(20, 1))


def test_many_cells_get_more_training_vectors(module, capsys, data):
    rows = module("_billion.rows").FileRows(data, N)
    run = module("_billion.run").Run(data.parent / "run", rows, N, 1, 300, 20)
    module("_billion.building").train(run, "IVF100,PQ8x4fsr")
    assert "training on 700 vectors" in capsys.readouterr().err


def test_the_script_compares_with_a_peer_that_comes_later(module, data):
    def script(*more):
        command = [BENCHS / "billion.py", "--data", data, "--out", data.parent / "run", *more]
        return subprocess.run([sys.executable, *command], capture_output=True, text=True)

    done = script("--size", "2000", "--index", KEY)
    assert done.returncode == 0, done.stderr
    assert "highest R@100" in done.stdout
    assert "x) |" not in done.stdout

    rows, building = module("_billion.rows").FileRows(data, 2000), module("_billion.building")
    run = module("_billion.run").Run(data.parent / "run", rows, 2000, 4, 400, 1000)
    steps = building.train, building.add_parts, building.merge
    for step in *steps, module("_billion.measuring").measure:
        step(run, "IVF8,PQ8x4fsr")
    assert "x) |" in "".join(module("_billion.tables").tables(run, None))
    assert "was begun with --size 2000" in script("--size", "2500").stderr


def test_a_search_with_many_probes_is_cut_into_slices(module, monkeypatch):
    measuring, x = module("_billion.measuring"), vectors(N, 0).astype(np.float32)
    index = faiss.index_factory(D, "IVF8,PQ8x4fsr")
    index.train(x)
    index.add(x)
    index.nprobe = 4
    expected, sizes, search = index.search(x[:20], 3)[1], [], faiss.IndexIVFPQFastScan.search
    monkeypatch.setattr(measuring, "PROBES_IN_A_CALL", 32)
    monkeypatch.setattr(
        faiss.IndexIVFPQFastScan, "search", lambda *a: sizes.append(len(a[1])) or search(*a)
    )
    np.testing.assert_array_equal(measuring.SlicingSearcher("", index).search(x[:20], 3), expected)
    assert sizes == [8, 8, 4]


def test_any_rows_of_the_views_can_be_made_by_themselves(module, monkeypatch):
    cv2, view_sift = pytest.importorskip("cv2"), module("_datasets.view_sift")
    noise = np.random.default_rng(0).integers(0, 256, (40, 40), np.uint8)
    photo = cv2.resize(noise, (200, 200))
    monkeypatch.setattr(view_sift, "_pyramids", lambda *_, **__: [[photo] * 3])
    monkeypatch.setattr(view_sift, "RUN", 5000)
    whole, some = (
        np.concatenate(list(view_sift.Views(Path()).base(rows)))
        for rows in (range(12_000), range(4000, 11_000))
    )
    assert np.array_equal(whole[4000:11_000], some)
    assert len(np.unique(whole, axis=0)) == 12_000
    assert np.allclose(np.linalg.norm(whole, axis=1), 512, rtol=0.02)
