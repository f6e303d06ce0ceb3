"""Importing the plugin, and what that leaves alone."""

import importlib
import inspect
import re
import threading
from pathlib import Path

import faiss
import pytest

import faiss_vlq
from faiss_vlq._faiss import loaded


def test_names_imported_before_the_plugin(run_python):
    printed = run_python("""
        from faiss import ParameterSpace, downcast_index, extract_index_ivf, index_factory
        from faiss.contrib.factory_tools import reverse_index_factory
        space = ParameterSpace()
        import faiss_vlq
        index = index_factory(8, "PCA4,IVF4_VLQ2,PQ2")
        space.set_index_parameters(index, "alpha=0.5")
        inner = downcast_index(index.index)
        print(extract_index_ivf(index).alpha, inner.nedge, reverse_index_factory(inner))
    """)
    assert printed.split() == ["0.5", "2", "IVF4_VLQ2,PQ2"]


def test_installing_twice_stacks_nothing():
    native = loaded.extension.index_factory.__wrapped__
    importlib.reload(faiss_vlq)
    assert loaded.extension.index_factory.__wrapped__ is native
    assert faiss.index_factory(8, "IVF4_VLQ2,PQ2").nedge == 2


def test_stock_indexes_pass_through():
    index = faiss.index_factory(8, "IDMap,IVF4,PQ2")
    assert type(faiss.downcast_index(index.index)) is faiss.IndexIVFPQ
    assert type(faiss.extract_index_ivf(index)) is faiss.IndexIVF
    assert faiss.try_extract_index_ivf(faiss.IndexFlatL2(8)) is None
    assert faiss.downcast_index(None) is None
    with pytest.raises(RuntimeError, match="could not parse") as error:
        faiss.index_factory(8, "Nonsense")
    assert type(error.value) is RuntimeError


@pytest.mark.parametrize(
    "damage",
    [
        "del faiss.SearchParametersIVF.max_codes",
        "faiss.IndexIVF.ntotal = property(lambda self: 0, lambda self, value: None)",
        "import math; faiss._swigfaiss.__file__ = getattr(math, '__file__', 'libm.so.6')",
    ],
)
def test_an_unknown_faiss_is_an_import_error(run_python, damage):
    printed = run_python(f"""
        import faiss
        faiss.__version__ = "9.8.7"
        {damage}
        try:
            import faiss_vlq
        except ImportError as error:
            print(error)
    """)
    assert "binary interface of Faiss 9.8.7" in printed


def test_the_docs_cover_every_method_of_index_ivf():
    page = (Path(__file__).parents[2] / "docs/compatibility.md").read_text()
    methods = [name for name, _ in inspect.getmembers(faiss.IndexIVF, inspect.isfunction)]
    names = {re.sub("_(c|ex|encoded)$", "", name) for name in methods if not name.startswith("_")}
    assert "search" in names
    assert {name for name in names if f"`{name}`" not in page} == set()


@pytest.mark.skipif(not hasattr(faiss, "SIMDConfig"), reason="this Faiss has no level")
def test_the_simd_level_follows_faiss():
    level = faiss.SIMDConfig.get_level()
    try:
        faiss.SIMDConfig.set_level(faiss.SIMDLevel_NONE)
        assert faiss_vlq.simd_level() == "NONE"
    finally:
        faiss.SIMDConfig.set_level(level)
    assert ("AVX" in faiss_vlq.simd_level()) == ("AVX" in faiss.SIMDConfig.get_level_name())


def test_threads_are_those_of_faiss(vlq, xb):
    def threads_used(count):
        used = set()
        selector = faiss.PyCallbackIDSelector(lambda id: used.add(threading.get_ident()) or True)
        faiss.omp_set_num_threads(count)
        vlq.search(xb, 1, params=faiss_vlq.SearchParametersIVFVLQ(nprobe=1, sel=selector))
        return len(used)

    before = faiss.omp_get_max_threads()
    try:
        assert threads_used(1) == 1
        assert threads_used(3) <= 3
    finally:
        faiss.omp_set_num_threads(before)
