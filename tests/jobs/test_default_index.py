"""What `build` chooses when it is given no factory string."""

import re
import subprocess
import sys
from pathlib import Path

import faiss
import numpy as np
import pytest
from commands import succeeds

from faiss_vlq import build_index, file_info, merge_shards, search_index, tune
from faiss_vlq._index.layers import innermost
from faiss_vlq._jobs.build.factory_choice import choose_factory
from faiss_vlq._recall import Measure
from faiss_vlq._vector_files import write_vectors

rng = np.random.default_rng(0)
VECTORS = (rng.normal(size=(5500, 24)) @ rng.normal(size=(24, 48))).astype(np.float32)
BASE, QUERIES = np.split(VECTORS, [5000])


def recall(path, base, queries, metric):
    index = faiss.read_index(str(path))
    found = index.search(queries, 10)[1]
    base, queries = base.astype(np.float64), queries.astype(np.float64)
    if metric == "cosine":
        base /= np.linalg.norm(base, axis=1, keepdims=True).clip(1e-30)
    scores = queries @ base.T - (metric == "l2") * (base**2).sum(axis=1) / 2
    return Measure(10, 10)(found, np.argsort(-scores, axis=1))


@pytest.mark.parametrize("d", [1, 3, 17, 127, 1536, 65536])
@pytest.mark.parametrize("n", [1, 255, 256, 10**4, 10**7])
def test_every_chosen_factory_string_is_valid(n, d):
    assert faiss.index_factory(d, choose_factory(n, d, sq_bits=4)).d == d


def test_the_strings_are_those_of_the_manual():
    assert choose_factory(10**6, 128) == "IVF2048_VLQ32,PQ32x4fs"
    assert choose_factory(10**9, 128) == "IVF65536_VLQ64,PQ20x4fs"
    assert choose_factory(10**8, 128) == "IVF32768_VLQ32,PQ20x4fs"
    assert choose_factory(10**9, 128, sq_bits=4) == "IVF65536_VLQ64,PQ32x4fs+SQ4"
    assert choose_factory(10**7, 128) == "IVF16384_VLQ32,PQ32x4fs"
    assert choose_factory(10**5, 384, sq_bits=4) == "IVF512_VLQ16,PQ96x4fs+SQ4"
    assert choose_factory(10**7, 128, train_size=1024).startswith("IVF64_")


@pytest.mark.parametrize("metric", ["ip", "cosine"])
def test_embeddings_get_their_recall_and_not_much_more(tmp_path, capsys, metric):
    ivf = innermost(index := build_index(BASE, tmp_path / "x", metric=metric, verbose=True))
    assert index.ntotal == len(BASE)
    assert ivf.target_recall == 0.9 <= recall(tmp_path / "x", BASE, QUERIES, metric)
    ivf.target_recall = 0
    faiss.write_index(index, str(tmp_path / "fixed"))
    assert 0.9 <= recall(tmp_path / "fixed", BASE, QUERIES, metric) < 0.96
    assert (
        f"chose nprobe {ivf.nprobe} and alpha {ivf.alpha:g}: 10-recall" in capsys.readouterr().err
    )


def test_close_neighbours_get_a_longer_code(tmp_path, capsys):
    x = VECTORS[rng.integers(80, size=2200)] + rng.normal(0, 0.1, (2200, 48)).astype(np.float32)
    index = build_index(x[:2000], tmp_path / "x", verbose=True)
    assert index.sq_bits > 4
    assert "too short" in capsys.readouterr().err
    assert recall(tmp_path / "x", x[:2000], x[2000:], "l2") >= 0.9


@pytest.mark.parametrize("metric", ["ip", "cosine"])
def test_zero_vectors_do_not_mislead_the_measurement(tmp_path, metric):
    x = np.random.default_rng(1).standard_normal((1500, 96), np.float32)
    x[300::5] = 0
    index = build_index(x[300:], tmp_path / "x", metric=metric)
    assert innermost(index).sq_bits < 8
    assert recall(tmp_path / "x", x[300:], x[:300], metric) >= 0.9


def test_a_recall_out_of_reach_is_a_warning(tmp_path):
    x = BASE[np.arange(600) % 3] + rng.normal(0, 1e-3, (600, 48)).astype(np.float32)
    np.save(tmp_path / "x.npy", x)
    command = [sys.executable, "-m", "faiss_vlq", "build", "x.npy", "-o", "x", "--metric", "cosine"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "\nfaiss-vlq: warning: 10-recall@10 is only 0." in done.stderr


def test_descriptors_get_a_short_code_alone_and_quantized_embeddings_do_not(tmp_path):
    signed = BASE[:500].round()
    assert build_index(abs(signed), tmp_path / "x").sq_bits == 0
    assert build_index(abs(signed), tmp_path / "x", metric="ip").sq_bits >= 4
    assert build_index(signed, tmp_path / "x").sq_bits >= 4


@pytest.mark.parametrize("x", [BASE[:256, :1], BASE[:256] * 1e12], ids=["one column", "huge"])
def test_the_fewest_vectors_that_are_compressed_leave_enough_to_train_on(tmp_path, x):
    assert build_index(x, tmp_path / "x").sq_bits >= 4


def test_merged_shards_equal_one_build(tmp_path):
    write_vectors(base := tmp_path / "base.fvecs", BASE[:2000])
    whole = build_index(base, tmp_path / "whole")
    assert build_index(base, tmp_path / "trained", train_only=True).ntotal == 0
    for number in range(2):
        build_index(base, tmp_path / "parts", trained=tmp_path / "trained", shard=(number, 2))
    merged = merge_shards(tmp_path / "parts")
    assert faiss.serialize_index(merged).tobytes() == faiss.serialize_index(whole).tobytes()


def test_descriptors_are_measured_and_get_a_target_only_if_asked(tmp_path):
    x = np.clip(10 * VECTORS[:2300] + 128, 0, 255).round()
    assert build_index(x[:2000], tmp_path / "x").target_recall == 0
    claimed = float(
        re.match(r"10-recall@10 is (\S+) on 500", file_info(tmp_path / "x")["measured"])[1]
    )
    assert recall(tmp_path / "x", x[:2000], x[2000:], "l2") == pytest.approx(claimed, abs=0.03)
    assert build_index(x[:2000], tmp_path / "x", recall=0.95).target_recall == 0.95
    assert recall(tmp_path / "x", x[:2000], x[2000:], "l2") >= 0.93


@pytest.mark.parametrize("key", ["IVF16_VLQ4,PQ12x4fs,RFlat", "IVF16,SQ8", "IDMap,Flat"])
def test_a_factory_string_gets_the_recall_that_is_asked(tmp_path, key):
    build_index(BASE[:2000], tmp_path / "x", factory=key, recall=0.9)
    assert recall(tmp_path / "x", BASE[:2000], QUERIES, "l2") >= 0.88


def test_codes_that_cannot_reach_the_target_are_reported_to_the_end(tmp_path):
    write_vectors(base := tmp_path / "base.fvecs", BASE[:1000])
    trained, short = (
        tmp_path / "trained",
        r"only 0\.\d+ on 3\d\d rows.*cannot reach the target of 0.9",
    )
    with pytest.warns(UserWarning, match=short):
        build_index(base, trained, factory="IVF16_VLQ4,PQ4x4fs", recall=0.9, train_only=True)
    for number in range(2):
        build_index(base, tmp_path / "parts", trained=trained, shard=(number, 2))
    assert merge_shards(tmp_path / "parts", tmp_path / "merged").target_recall == 0.9
    for name in "trained", "parts", "merged":
        assert re.search(short, file_info(tmp_path / name)["short_of_target"])
    build_index(base, tmp_path / "modest", trained=trained, recall=0.1)
    assert "short_of_target" not in file_info(tmp_path / "modest")


def test_the_command_takes_a_recall_queries_and_ids(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("base.npy", BASE[:1000])
    np.save("queries.npy", QUERIES)
    Path("ids.txt").write_text("".join(f"{7 * row}\n" for row in range(1000)))
    options = "--metric cosine --recall 0.8 --queries queries.npy --ids ids.txt --id-type string"
    said = succeeds(capsys, f"build base.npy -o x {options}").err
    assert "fitting it to 250 queries" in said
    assert "on 250 of the queries" in said
    assert file_info("x").items() >= {"target_recall": 0.8, "ids": "strings"}.items()
    assert search_index("x", BASE[3:4], 1)[1].tolist() == [["21"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recall": 90}, "recall is 90"),
        ({"queries": QUERIES[:, :8]}, "8 dimensions"),
        ({"queries": QUERIES, "factory": "IVF16,Flat"}, "only a VLQ index"),
        ({"queries": QUERIES, "trained": "trained"}, "give the queries to --train-only"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        build_index(BASE, tmp_path / "x", **options)


def test_the_saved_settings_fill_a_large_k(tmp_path):
    build_index(BASE[:2000], tmp_path / "x", metric="cosine")
    assert (search_index(tmp_path / "x", QUERIES[:10], 1700)[1] >= 0).all()


def test_cosine_finds_the_rows_that_belong_to_no_topic(tmp_path):
    rng = np.random.default_rng(2)
    x = rng.standard_normal((12_000, 32), np.float32)
    x[1000:] = 2 * rng.standard_normal((15, 32))[np.arange(11_000) % 15] + x[1000:]
    index = build_index(x, tmp_path / "x", metric="cosine", train_size=4000)
    for target in 0.9, 0:
        innermost(index).target_recall = target
        assert (index.search(x[:500], 10)[1] == np.arange(500)[:, None]).any(axis=1).mean() >= 0.98


@pytest.mark.parametrize("metric", ["ip", "cosine"])
def test_build_and_tune_fit_the_index_to_queries_unlike_the_base(tmp_path, metric):
    """The queries look along just the dimensions in which the base hardly varies."""
    rng, spread = np.random.default_rng(3), np.where(np.arange(32) < 24, 1, 0.02)
    base = (rng.standard_normal((2000, 32)) * spread).astype(np.float32)
    queries = (rng.standard_normal((3300, 32)) * (spread < 1)).astype(np.float32)
    given, unseen, key = queries[:3000], queries[3000:], "IVF16_VLQ4,PQ16x4fs"
    build_index(base, tmp_path / "plain", factory=key, metric=metric)
    build_index(base, tmp_path / "fitted", factory=key, metric=metric, queries=given)
    plain, fitted = (recall(tmp_path / name, base, unseen, metric) for name in ("plain", "fitted"))
    assert fitted > plain + 0.3
    goal = {"recall": 0.6, "neighbours": 10, "at": 10, "code_bytes": 8}
    tune(base, tmp_path / "tuned", queries=given, metric=metric, **goal)
    assert recall(tmp_path / "tuned", base, unseen, metric) >= 0.58
