import re

import faiss
import numpy as np
import pytest

import faiss_vlq
from faiss_vlq._benchmark import Dataset, recall_at
from faiss_vlq._cli import main
from faiss_vlq._jobs.plan import BuildPlan
from faiss_vlq._tuning.settings import Dial
from faiss_vlq._tuning.shapes import Shapes
from faiss_vlq._tuning.validation import Validation
from faiss_vlq._vector_files import Source, write_vectors

rng = np.random.default_rng(0)
VECTORS = (rng.normal(size=(15_000, 10)) @ rng.normal(size=(10, 16))).astype(np.float32)
BASE, QUERIES, UNSEEN = np.split(VECTORS, [6000, 9000])
GOAL = {"recall": 0.85, "at": 10, "code_bytes": 4}


def unseen_recall(index, k, metric="l2"):
    truth = Dataset("toy", BASE, UNSEEN, metric=metric).neighbours
    return recall_at(index.search(UNSEEN, k)[1], truth, k)


@pytest.mark.parametrize(
    ("metric", "queries"), [("l2", QUERIES), ("l2", None), ("ip", QUERIES), ("cosine", None)]
)
def test_the_recall_holds_on_unseen_queries(metric, queries):
    index = faiss_vlq.tune(BASE, queries=queries, metric=metric, **GOAL)
    assert index.ntotal == len(BASE)
    assert unseen_recall(index, 10, metric) == pytest.approx(0.85, abs=0.025)


def test_the_command_saves_the_index_with_its_settings(tmp_path, capsys):
    base, queries, output = (str(tmp_path / name) for name in ("b.fvecs", "q.fvecs", "x.index"))
    write_vectors(base, BASE)
    write_vectors(queries, QUERIES)
    goal = ["--recall", "0.85", "--at", "10", "--bytes", "3"]  # 3 does not divide 16
    assert main(["tune", base, *goal, "--queries", queries, "-o", output]) == 0
    nprobe, alpha = re.search(
        r"chose .*nprobe (\d+), alpha (.*):", capsys.readouterr().err
    ).groups()
    index = faiss.read_index(output)
    ivf = faiss.downcast_index(faiss.extract_index_ivf(index))
    assert (ivf.nprobe, ivf.alpha) == (int(nprobe), pytest.approx(float(alpha)))
    assert ivf.m * ivf.nbits == 24
    assert unseen_recall(index, 10) == pytest.approx(0.85, abs=0.025)


def test_an_unreachable_recall_says_what_can_be_reached(tmp_path):
    goal = {"at": 2, "code_bytes": 2, "queries": QUERIES}
    with pytest.raises(ValueError, match=r"out of reach.*more bytes, such as 4.*RFlat") as error:
        faiss_vlq.tune(BASE, tmp_path / "x.index", recall=0.9, **goal)
    assert not list(tmp_path.iterdir())
    offered = float(re.search(r"a recall of (\S+) or less", str(error.value))[1])
    index = faiss_vlq.tune(BASE, recall=offered, **goal)
    assert unseen_recall(index, 2) == pytest.approx(offered, abs=0.03)


def test_no_setting_of_a_grid_passes_with_much_less_work():
    index = faiss.index_factory(16, "IVF32_VLQ8,PQ4")
    index.train_rounds = 1
    index.train(BASE)
    index.add(BASE)
    validation = Validation(Source(BASE), Source(QUERIES[:1000]), "l2", 10, 0.85)
    dial = Dial(index, validation)

    def passes(nprobe, alpha):
        dial.set(nprobe, alpha)
        return validation.hits(index).mean() >= 0.85

    found = dial.contenders()
    assert all(passes(setting.nprobe, setting.alpha) for setting in found)
    assert not passes(found[0].nprobe - 1, 1)
    least = 0.75 * min(setting.effort for setting in found)
    assert not any(passes(nprobe, min(least / nprobe, 1)) for nprobe in range(1, 33))


@pytest.mark.parametrize("queries", [None, QUERIES])
def test_exact_search_scores_one_among_duplicates(queries):
    base = np.repeat(BASE[:300], 3, axis=0)
    validation = Validation(
        Source(base), None if queries is None else Source(queries), "l2", 1, 0.9
    )
    reverse = faiss.index_factory(16, "IDMap,Flat")  # breaks ties the other way
    reverse.add_with_ids(base[::-1], np.arange(len(base))[::-1].copy())
    assert validation.hits(reverse).all()


def test_a_held_out_vector_does_not_answer_itself():
    validation = Validation(Source(BASE), None, "l2", 1, 0.9)
    only_themselves = faiss.index_factory(16, "IDMap,Flat")
    only_themselves.add_with_ids(validation.queries, validation.held_out)
    assert validation.hits(only_themselves).mean() == pytest.approx(
        len(validation.queries) / 6000, abs=0.05
    )


def test_few_queries_give_a_warning():
    with pytest.warns(UserWarning, match="50 queries tell the recall only to within 0.1"):
        faiss_vlq.tune(BASE[:600], queries=QUERIES[:50], **GOAL)


@pytest.mark.parametrize(
    ("n", "d", "code_bytes"), [(512, 1, 1), (10**4, 100, 8), (10**6, 12, 7), (10**9, 96, 16)]
)
def test_every_shape_is_an_index_of_the_asked_size(n, d, code_bytes):
    shapes = Shapes(n, d, code_bytes, n)
    candidates = [*shapes.for_all_recalls(), *shapes.after_failure(0.5, 0.5)]
    for shape in [*candidates, *shapes.after_pass(0), *shapes.after_pass(1)]:
        index = BuildPlan(np.zeros((1, d)), shape.factory, "l2", None, None, None).index
        ivf = faiss.downcast_index(faiss.extract_index_ivf(index))
        assert ivf.m * ivf.nbits == 8 * code_bytes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"recall": 90}, "recall is 90"),
        ({"recall": float("nan")}, "recall is nan"),
        ({"at": 0}, "at is 0"),
        ({"at": 6000}, "from 1 to 5999"),
        ({"code_bytes": 17}, "bytes is 17"),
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
