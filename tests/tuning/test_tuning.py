import re

import faiss
import numpy as np
import pytest

import faiss_vlq
from faiss_vlq._benchmark import Dataset
from faiss_vlq._cli import main
from faiss_vlq._recall import Measure, Validation
from faiss_vlq._tuning.candidates import Candidates
from faiss_vlq._vector_files import Source, write_vectors

rng = np.random.default_rng(0)
VECTORS = (rng.normal(size=(15_000, 10)) @ rng.normal(size=(10, 16))).astype(np.float32)
BASE, QUERIES, UNSEEN = np.split(VECTORS, [6000, 9000])
GOAL = {"recall": 0.85, "at": 10, "code_bytes": 4}


def unseen_recall(index, k, metric="l2", neighbours=1):
    truth = Dataset("toy", BASE, UNSEEN, metric=metric).neighbours
    return Measure(neighbours, k)(index.search(UNSEEN, k)[1], truth)


@pytest.mark.parametrize(("metric", "queries"), [("l2", None), ("ip", QUERIES), ("cosine", None)])
def test_the_recall_holds_on_unseen_queries(metric, queries):
    index = faiss_vlq.tune(BASE, queries=queries, metric=metric, **GOAL)
    assert index.ntotal == len(BASE)
    assert 0.85 <= unseen_recall(index, 10, metric) < 0.91


def test_the_command_saves_the_index_with_its_settings(tmp_path, capsys):
    base, queries, output = (str(tmp_path / name) for name in ("b.fvecs", "q.fvecs", "x.index"))
    write_vectors(base, BASE)
    write_vectors(queries, QUERIES)
    goal = ["--recall", "0.85", "--at", "10", "--bytes", "3"]  # 3 does not divide 16
    assert main(["tune", base, *goal, "--queries", queries, "-o", output]) == 0
    nprobe, alpha = re.search(
        r"chose .*nprobe (\d+), alpha ([\d.]+)", capsys.readouterr().err
    ).groups()
    index = faiss.read_index(output)
    ivf = faiss.downcast_index(faiss.extract_index_ivf(index))
    assert (ivf.nprobe, ivf.alpha) == (int(nprobe), pytest.approx(float(alpha)))
    assert ivf.m * ivf.nbits == 24
    assert 0.85 <= unseen_recall(index, 10) < 0.91


def test_an_unreachable_recall_says_what_can_be_reached(tmp_path):
    goal = {"at": 2, "code_bytes": 2, "queries": QUERIES}
    with pytest.raises(ValueError, match=r"out of reach.*more bytes, such as 4.*RFlat") as error:
        faiss_vlq.tune(BASE, tmp_path / "x.index", recall=0.9, **goal)
    assert not list(tmp_path.iterdir())
    offered = float(re.search(r"a recall of (\S+) or less", str(error.value))[1])
    index = faiss_vlq.tune(BASE, recall=offered, **goal)
    assert unseen_recall(index, 2) >= offered


@pytest.mark.parametrize("neighbours", [1, 4])
@pytest.mark.parametrize("queries", [None, Source(QUERIES)])
def test_exact_search_scores_one_among_duplicates(queries, neighbours):
    base = np.repeat(BASE[:300], 3, axis=0)
    validation = Validation(Source(base), queries, "l2", Measure(neighbours, neighbours), 300)
    reverse = faiss.index_factory(16, "IDMap,Flat")  # breaks ties the other way
    reverse.add_with_ids(base[::-1], np.arange(len(base))[::-1].copy())
    reverse.remove_ids(validation.copies)
    assert validation.assured_recall(reverse.search(validation.queries, validation.k)[1]) == 1


def test_a_held_out_vector_neither_finds_itself_nor_is_trained_on():
    base = Source(BASE)
    validation = Validation(base, None, "l2", Measure(1, 1), 500)
    assert not validation.recalls(np.c_[validation.held_out, np.full(500, -1)]).any()
    trained_on = validation.training_set(base, len(BASE))
    assert len(trained_on) == len(BASE) - 500 - len(validation.copies)
    assert not np.isin(validation.queries[:, 0], trained_on[:, 0]).any()


def test_few_queries_give_a_warning():
    with pytest.warns(UserWarning, match="50 queries tell the recall only to within 0.1"):
        faiss_vlq.tune(BASE[:600], queries=QUERIES[:50], **GOAL)


@pytest.mark.parametrize(
    ("n", "d", "code_bytes"),
    [(512, 1, 1), (10**4, 100, 8), (10**6, 12, 7), (10**7, 96, 16), (10**5, 385, 200)],
)
def test_every_candidate_is_an_index_of_the_asked_size(n, d, code_bytes):
    candidates = Candidates(n, d, code_bytes, n, faiss.METRIC_L2)
    for key in [candidates.first, *candidates.if_reached, *candidates.if_missed]:
        index = faiss.index_factory(d, key)
        size = index.code_size - 2  # less its edge and its place on the line
        assert size <= code_bytes if index.sq_bits else size == code_bytes, key


@pytest.mark.parametrize(("d", "code_bytes"), [(1, 40), (7, 8), (7, 31), (384, 500), (5000, 10**6)])
def test_more_bytes_than_dimensions_are_an_upper_bound_too(d, code_bytes):
    candidates = Candidates(10**4, d, code_bytes, 10**4, faiss.METRIC_L2)
    for key in [candidates.first, *candidates.if_reached, *candidates.if_missed]:
        assert faiss.index_factory(d, key).code_size - 2 <= code_bytes, key


def test_a_high_recall_of_all_neighbours_is_sought_with_second_codes(capsys):
    x = (rng.normal(size=(4000, 24)) @ rng.normal(size=(24, 64))).astype(np.float32)
    base, unseen = np.split(x, [3000])
    goal = {"recall": 0.9, "neighbours": 10, "at": 10, "code_bytes": 52, "metric": "ip"}
    index = faiss_vlq.tune(base, verbose=True, **goal)
    assert "PQ16x4fs+SQ5, nprobe" in capsys.readouterr().err
    truth = faiss.knn(unseen, base, 10, faiss.METRIC_INNER_PRODUCT)[1]
    assert 0.9 <= Measure(10, 10)(index.search(unseen, 10)[1], truth) < 0.94


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"recall": 90}, "recall is 90"),
        ({"recall": float("nan")}, "recall is nan"),
        ({"at": 0}, "at is 0"),
        ({"neighbours": 11}, "neighbours is 11"),
        ({"at": 6000}, "from 1 to 5999"),
        ({"code_bytes": 0}, "bytes is 0"),
        ({"code_bytes": 2.5}, "bytes is 2.5"),
        ({"metric": "l1"}, "metric is 'l1'"),
        ({"queries": QUERIES[:, :8]}, "8 dimensions"),
        ({"queries": QUERIES[:0]}, "no vectors"),
        ({"learn": BASE[:, :8]}, "8 dimensions"),
        ({"learn": BASE[:100]}, "100 vectors"),
        ({"base": BASE[:100]}, "100 vectors"),
        ({"output": "no/such/folder/x.index"}, "does not exist"),
    ],
)
def test_bad_input_is_refused_before_any_work(change, message, monkeypatch):
    monkeypatch.setattr(Validation, "__init__", None)
    with pytest.raises(ValueError, match=message):
        faiss_vlq.tune(**{"base": BASE, **GOAL, **change})
