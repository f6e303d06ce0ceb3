"""Any sequence of adding, removing, merging, saving and loading agrees with a dictionary."""

import pickle
import tempfile
from pathlib import Path

import faiss
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from index_files import KEY, build, from_bytes, inner, to_bytes, vectors

# Sizes around those of a block, and first ids around the limit of 4 bytes.
batches = st.tuples(
    st.sampled_from([0, 1, 2, 15, 16, 17, 120]),
    st.sampled_from([0, 2**32 - 60, 2**62]),
    st.integers(0, 5),  # few seeds, so that equal vectors come again
)
changeable = precondition(lambda machine: not machine.mapped)


class IndexAgainstDictionary(RuleBasedStateMachine):
    @initialize(
        key=st.sampled_from([KEY, "IVF6_VLQ5,PQ4", f"IDMap2,{KEY}"]),
        metric=st.sampled_from([faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT]),
        direct_map=st.booleans(),
    )
    def start(self, key, metric, direct_map):
        self.empty = lambda: build(key, 0, metric)
        self.index = self.empty()
        self.wrapped = key.startswith("IDMap")
        self.direct_map = direct_map and not self.wrapped
        if self.direct_map:
            self.index.set_direct_map_type(faiss.DirectMap.Hashtable)
        self.codec = build(key.removeprefix("IDMap2,"), 0, metric)
        self.expected = {}  # each id's reconstruction
        self.added = 0
        self.mapped = False

    def add_to(self, index, batch, shift=0):
        n, first, seed = batch
        x, ids = vectors(n, seed), first + self.added + np.arange(n)
        self.added += n
        index.add_with_ids(x, ids - shift)
        decoded = self.codec.sa_decode(self.codec.sa_encode(x))
        self.expected.update(zip(ids.tolist(), decoded, strict=True))

    @changeable
    @rule(batch=batches)
    def add(self, batch):
        self.add_to(self.index, batch)

    @changeable
    @precondition(lambda machine: not machine.direct_map)
    @rule(batch=batches, shift=st.sampled_from([0, 100]))
    def merge(self, batch, shift):
        other = self.empty()
        shift *= batch[1] > 0
        self.add_to(other, batch, shift)
        self.index.merge_from(other, shift)
        assert other.ntotal == 0

    @changeable
    @rule(start=st.integers(0, 20), step=st.sampled_from([1, 2, 7, 1000]))
    def remove(self, start, step):
        doomed = list(self.expected)[start::step]
        ids = np.array([*doomed, 2**50], np.int64)
        assert self.index.remove_ids(faiss.IDSelectorArray(ids)) == len(doomed)
        for gone in doomed:
            del self.expected[gone]

    @rule(flags=st.sampled_from([0, 0, faiss.IO_FLAG_MMAP]))
    def save_and_load(self, flags):
        with tempfile.TemporaryDirectory() as folder:
            faiss.write_index(self.index, Path(folder, "index"))
            self.index = faiss.read_index(Path(folder, "index"), flags)
        self.mapped = bool(flags)

    @rule(how=st.sampled_from(["clone", "serialize", "pickle"]))
    def copy(self, how):
        if how == "clone":
            self.index = faiss.clone_index(self.index)
        elif how == "serialize":
            self.index = from_bytes(to_bytes(self.index))
        else:
            self.index = pickle.loads(pickle.dumps(self.index))
        self.mapped = False

    @precondition(lambda machine: machine.mapped)
    @rule()
    def fail_to_change(self):
        with pytest.raises(RuntimeError, match="MMAP"):
            self.index.add_with_ids(vectors(1), np.array([2**51]))

    @invariant()
    def has_the_right_size(self):
        assert self.index.ntotal == inner(self.index).ntotal == len(self.expected)

    # Not an invariant: reading a cell settles its latest vectors, and other rules must meet them.
    @rule()
    def search(self):
        n, query = len(self.expected), vectors(1, 9)
        everywhere = faiss.SearchParametersIVF(nprobe=6)
        D, I = self.index.search(query, n + 1, params=everywhere)
        assert sorted(I[0, :n]) == sorted(self.expected)
        assert I[0, n] == -1
        decoded = np.array([self.expected[i] for i in I[0, :n]]).reshape(n, self.index.d)
        l2 = self.index.metric_type == faiss.METRIC_L2
        true = ((decoded - query) ** 2).sum(1) if l2 else decoded @ query[0]
        np.testing.assert_allclose(D[0, :n], true, rtol=2e-3, atol=1e-3)
        if self.direct_map and n:
            np.testing.assert_allclose(self.index.reconstruct_batch(I[0, :n]), decoded, atol=1e-5)

    def teardown(self):
        if hasattr(self, "expected"):
            self.search()


TestIndexAgainstDictionary = IndexAgainstDictionary.TestCase
TestIndexAgainstDictionary.settings = settings(
    max_examples=40,
    stateful_step_count=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
