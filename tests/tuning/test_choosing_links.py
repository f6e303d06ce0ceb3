"""When build and tune make links. Small sets stand in for those that are large enough."""

import faiss
import numpy as np
import pytest
from embeddings import share_of_nearest, topical

import faiss_vlq
from faiss_vlq import _tuning
from faiss_vlq._jobs.build import link_choice
from faiss_vlq._recall import Measure, Validation
from faiss_vlq._tuning import candidates
from faiss_vlq._tuning.trials import link_for_trial
from faiss_vlq._vector_files import Source

BASE, UNSEEN = np.split(topical(4500, 32, 0, topics=1000), [4000])


@pytest.fixture
def any_size(monkeypatch):
    for module in link_choice, candidates:
        monkeypatch.setattr(module, "LINKED_SIZES", range(10**9))


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize(
    ("options", "links", "nedge"), [({}, 16, 32), ({"recall": 0.95}, 32, 32), ({"links": 0}, 0, 16)]
)
def test_build_chooses_links_and_edges_together(tmp_path, options, links, nedge):
    base = topical(7500, 132, 0, topics=1000)
    faiss_vlq.build_index(base, tmp_path / "x", **options)
    info = faiss_vlq.file_info(tmp_path / "x")
    assert (info["links"], info["nedge"]) == (links, nedge)


@pytest.mark.parametrize(
    ("n", "code_bytes", "linked", "links"),
    [
        (100_000, 360, None, 0),
        (500_000, 64, None, 0),
        (500_000, 360, "IVF1024_VLQ64,PQ96x4fs+SQ6", 10),
        (500_000, 345, "IVF1024_VLQ64,PQ96x4fs+SQ5", 26),
        (1_000_000, 345, "IVF2048_VLQ64,PQ96x4fs+SQ5", 17),  # of 3 bytes
        (250_000, 1000, "IVF1024_VLQ32,PQ96x4fs+SQ8", 32),
    ],
)
def test_links_fit_into_the_bytes(n, code_bytes, linked, links):
    chosen = candidates.Candidates(n, 384, code_bytes, n, faiss.METRIC_INNER_PRODUCT)
    assert (chosen.linked, chosen.links) == (linked, links)


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("links_are_faster", [True, False])
def test_tune_keeps_links_only_if_they_are_faster(monkeypatch, links_are_faster):
    def untimed(*args):
        trials = args[:2]
        choose = max if links_are_faster else min
        return choose(trials, key=lambda trial: trial.index._link_count)

    monkeypatch.setattr(_tuning, "better", untimed)
    monkeypatch.setattr("faiss_vlq._sweep.searcher.LINK_BREADTHS", (10, 40))
    index = faiss_vlq.tune(BASE, recall=0.9, neighbours=10, at=10, code_bytes=60)
    assert bool(index._link_count) == links_are_faster
    assert index.ntotal == len(BASE)
    assert share_of_nearest(index.search(UNSEEN, 10)[1], UNSEEN, BASE, faiss.METRIC_L2) >= 0.89


def test_rows_that_stand_in_for_queries_are_not_led_to_their_neighbours():
    base = Source(BASE)
    validation = Validation(base, None, "l2", Measure(10, 10), 200)
    index = faiss.index_factory(32, "IVF64_VLQ16,PQ8x4fs+SQ8")
    index.train(BASE)
    index.add(BASE)
    index.nprobe, index.alpha = 1, 0.25
    index.link_breadth = 1  # so only a row's own links are followed

    def recall():
        return validation.recalls(index.search(validation.queries, validation.k)[1]).mean()

    without = recall()
    link_for_trial(index, 16, base, validation)
    assert (index.ntotal, recall()) == (len(BASE), pytest.approx(without, abs=0.03))
    index.make_links(16)
    assert recall() > without + 0.2
