"""Saving, loading, cloning and pickling give back the same index, by every route."""

import copy
import gc
import io
import os
import pickle
import subprocess
import sys
import threading

import faiss
import index_files
import numpy as np
import pytest
from index_files import KEY, D, assert_same, build, from_bytes, inner, to_bytes, unpack, vectors

import faiss_vlq
from faiss_vlq._faiss import simd

KEYS = [
    KEY,
    "IVF6_VLQ5,PQ4",
    "IVF6_HNSW4_VLQ3,PQ2x4fs",
    f"PCA4,L2norm,{KEY}",
    f"IDMap,{KEY}",
    f"IDMap2,RR8,{KEY}",
    f"{KEY},RFlat",
    f"RR8,{KEY},Refine(SQ8)",
]
COPIES = {
    "serialize": lambda index: from_bytes(to_bytes(index)),
    "clone": faiss.clone_index,
    "pickle": lambda index: pickle.loads(pickle.dumps(index)),
    "deepcopy": copy.deepcopy,
}
any_copy = pytest.mark.parametrize("make_copy", COPIES.values(), ids=COPIES)


def python(script, *args):
    command = [sys.executable, "-c", script, *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@any_copy
@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
@pytest.mark.parametrize("key", KEYS)
def test_a_copy_is_equal_and_outlives_its_original(key, metric, make_copy):
    index = build(key, metric=metric)
    other = make_copy(index)
    index.reset()
    del index
    gc.collect()
    assert_same(build(key, metric=metric), other)


@any_copy
def test_wrappers_made_by_hand(make_copy):
    quantizer = faiss.IndexFlatL2(D)
    index = faiss_vlq.IndexIVFVLQ(quantizer, D, 6, 3, 2, 4)
    refined = faiss.IndexRefine(index, build(n=0))
    refined.k_factor = 3
    outer = faiss.IndexIDMap2(refined)
    index.train(vectors(600))
    refined.is_trained = outer.is_trained = True
    faiss.downcast_index(refined.refine_index).make_direct_map()
    outer.add_with_ids(vectors(50), np.arange(50) + 1000)
    other = make_copy(outer)
    assert faiss.downcast_index(other.index).k_factor == 3
    np.testing.assert_equal(other.reconstruct(1007), outer.reconstruct(1007))
    assert to_bytes(other) == to_bytes(outer)


@any_copy
@pytest.mark.parametrize("key", [KEY, "IVF6_HNSW4_VLQ3,PQ2x4fs", f"IDMap,PCA4,{KEY}"])
def test_an_untrained_copy_trains_to_the_same_index(key, make_copy):
    index = faiss.index_factory(D, key)
    inner(index).train_rounds = 1
    other = make_copy(index)
    assert not other.is_trained
    for each in index, other:
        each.train(vectors(600))
        each.add_with_ids(vectors(50), np.arange(50))
    assert_same(index, other)


@any_copy
def test_settings_are_kept(make_copy):
    settings = {
        "nprobe": 2,
        "alpha": 0.7,
        "max_codes": 2**40,
        "kernel": "paper",
        "train_rounds": 3,
        "encode_beam": 2,
    }
    index = build()
    for name, value in settings.items():
        setattr(index, name, value)
    other = make_copy(index)
    assert {name: getattr(other, name) for name in settings} == settings


@any_copy
@pytest.mark.parametrize("kind", [faiss.DirectMap.Array, faiss.DirectMap.Hashtable])
def test_the_direct_map_is_kept(kind, make_copy):
    index = build()
    index.set_direct_map_type(kind)
    other = make_copy(index)
    assert other.direct_map.type == kind
    np.testing.assert_equal(other.reconstruct(123), index.reconstruct(123))


@any_copy
def test_a_copy_goes_on_as_its_original(make_copy):
    index = build()
    index.add_with_ids(vectors(3, 5), np.array([2**62, 2**32, 2**32 - 1]))
    other = make_copy(index)
    for each in index, other:
        each.add(vectors(70, 6))
        assert each.remove_ids(np.array([3, 4, 2**32])) == 3
    assert_same(index, other)


@pytest.mark.parametrize("spell", [str, os.fsencode, lambda path: path])
@pytest.mark.parametrize("name", ["plain.index", "índice 索引.index", "not-utf8-\udcff"])
def test_file_names(tmp_path, name, spell):
    faiss.write_index(build(), spell(tmp_path / name))
    assert os.listdir(tmp_path) == [name]
    assert_same(build(), faiss.read_index(spell(tmp_path / name)))


def test_several_indexes_in_one_stream(tmp_path):
    flat = faiss.IndexFlatL2(D)
    flat.add(vectors(30))
    indexes = [build(), flat, build(f"IDMap,{KEY}")]
    file = io.BytesIO()
    for index in indexes:
        faiss.write_index(index, faiss.PyCallbackIOWriter(file.write, 100))
    file.write(b"more")
    file.seek(0)
    path = tmp_path / "several"
    path.write_bytes(file.getvalue())
    unbuffered = faiss.FileIOReader(str(path))
    for reader in (
        faiss.PyCallbackIOReader(lambda size: file.read(min(size, 37))),
        faiss.FileIOReader(str(path)),
        faiss.BufferedIOReader(unbuffered, 1000),
    ):
        for index in indexes:
            assert_same(index, faiss.read_index(reader))
        assert reader.read_bytes(10) == b"more"
    assert_same(indexes[0], faiss.read_index(path))


def test_a_named_pipe(tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    writer = threading.Thread(target=faiss.write_index, args=(build(), path), daemon=True)
    writer.start()
    assert_same(build(), faiss.read_index(path))
    writer.join()


@pytest.mark.parametrize("after", [0, 30, 1500])
def test_the_error_of_a_callback_comes_through(after):
    index = build()
    file = io.BytesIO(to_bytes(index))

    def failing(call):
        def callback(argument):
            if file.tell() >= after:
                raise ValueError("the connection closed")
            return call(argument)

        return callback

    with pytest.raises(ValueError, match=r"^the connection closed$"):
        faiss.read_index(faiss.PyCallbackIOReader(failing(file.read), 16))
    file.seek(0)
    with pytest.raises(ValueError, match=r"^the connection closed$"):
        faiss.write_index(index, faiss.PyCallbackIOWriter(failing(file.write), 16))
    index.add(vectors(1))  # the lock is free again


@pytest.mark.parametrize("key", [KEY, f"IDMap2,RR8,{KEY}"])
def test_unpickling_imports_the_plugin(tmp_path, key):
    index = build(key)
    (tmp_path / "pickle").write_bytes(pickle.dumps(index))
    script = """import pickle, sys
index = pickle.load(open(sys.argv[1], "rb"))
print(type(index).__name__, index.ntotal)"""
    assert python(script, tmp_path / "pickle").stdout.split() == [type(index).__name__, "200"]


class Labelled(faiss_vlq.IndexIVFVLQ):
    pass


def test_a_pickle_keeps_a_subclass():
    index = Labelled(faiss.IndexFlatL2(D), D, 6, 3, 2, 4)
    assert type(pickle.loads(pickle.dumps(index))) is Labelled


def test_faiss_alone_refuses_our_files_and_makes_the_same_stock_ones(tmp_path):
    faiss.write_index(build(f"IDMap,{KEY}"), tmp_path / "ours")
    stock = faiss.index_factory(D, "IDMap,Flat")
    faiss.write_index(stock, tmp_path / "stock")
    (tmp_path / "pickle").write_bytes(pickle.dumps(stock))
    script = """import faiss, os, pickle, sys
os.chdir(sys.argv[1])
stock = faiss.index_factory(8, "IDMap,Flat")
print(faiss.serialize_index(stock).tobytes() == open("stock", "rb").read())
print(pickle.dumps(stock) == open("pickle", "rb").read())
faiss.read_index("ours")"""
    result = python(script, tmp_path)
    assert result.stdout.split() == ["True", "True"]
    assert '"VLQi") not recognized' in result.stderr


def test_wrong_arguments_are_refused_as_faiss_does(tmp_path):
    with pytest.raises(RuntimeError, match=r"could not open .*absent"):
        faiss.read_index(tmp_path / "absent")
    with pytest.raises(RuntimeError, match=r"No such file.*absent"):
        faiss.write_index(build(), tmp_path / "absent" / "index")
    for call in (
        lambda: faiss.write_index(build()),
        lambda: faiss.write_index(build(), 3),
        lambda: faiss.write_index(build(), None),
        lambda: faiss.write_index("index", build()),
        lambda: faiss.read_index(3),
        lambda: faiss.clone_index("index"),
    ):
        with pytest.raises(TypeError):
            call()


def test_a_file_is_independent_of_the_instruction_set():
    index = build("IVF6_VLQ5,PQ4")
    data = to_bytes(index)
    for level in simd.supported_levels():
        with simd.forced_level(level):
            assert to_bytes(index) == data
            assert_same(index, from_bytes(data))


@pytest.mark.parametrize(
    ("metric", "extra"), [(faiss.METRIC_L2, 7), (faiss.METRIC_INNER_PRODUCT, 5)]
)
def test_bytes_per_vector(metric, extra):
    n, m = 5001, 4
    small, large = (to_bytes(build("IVF6_VLQ5,PQ4", size, metric)) for size in (n, 2 * n))
    sizes = [sum(len(body) for _, body in unpack(data)[1]) for data in (small, large)]
    assert sizes[1] - sizes[0] <= n * (m + extra) + 6 * 5  # a region's size may take a byte more


def test_saving_and_loading_stream(tmp_path):
    """Beside the index, neither holds more than a few pieces of a 20 MB file."""
    index = build("IVF64_VLQ3,PQ2x4fs", n=1000)
    codes = index.sa_encode(vectors(1000))
    index.add_sa_codes(np.tile(codes, (3000, 1)))
    faiss.write_index(index, tmp_path / "large")
    script = """import faiss, sys
sys.path.append(sys.argv[2])
from index_files import PeakMemory
with PeakMemory() as loading:
    index = faiss.read_index(sys.argv[1])
with PeakMemory() as saving:
    faiss.write_index(index, sys.argv[1])
print(loading.growth, saving.growth)"""
    result = python(script, tmp_path / "large", os.path.dirname(index_files.__file__))
    loading, saving = map(int, result.stdout.split())
    size = (tmp_path / "large").stat().st_size
    assert size > 20e6
    if "libasan" not in os.environ.get("LD_PRELOAD", ""):  # which keeps what is freed
        assert loading - size < size / 3 and saving < size / 3
    assert_same(index, faiss.read_index(tmp_path / "large"))


@pytest.mark.parametrize("key", [KEY, f"IDMap,{KEY}"])
def test_saving_beside_a_writer_gives_whole_batches(key):
    index = build(key, n=0)

    def add():
        for seed in range(300):
            index.add_with_ids(vectors(10, seed), np.arange(10) + 10 * seed)

    adder = threading.Thread(target=add)
    adder.start()
    copies = [make_copy(index) for _ in range(10) for make_copy in COPIES.values()]
    adder.join()
    for other in copies:
        assert other.ntotal % 10 == 0
        assert inner(other).invlists.compute_ntotal() == other.ntotal


@pytest.mark.parametrize("action", ["SIG_IGN", "SIG_DFL"], ids=["full disk", "kill"])
def test_a_failed_write_leaves_the_old_file(tmp_path, action):
    """A limit on file size fails the write, or with the default action kills the process in it."""
    path = tmp_path / "index"
    faiss.write_index(build(), path)
    script = f"""import faiss, faiss_vlq, resource, signal, sys
index = faiss.read_index(sys.argv[1])
index.reset()
signal.signal(signal.SIGXFSZ, signal.{action})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
try:
    faiss.write_index(index, sys.argv[1])
except RuntimeError as error:
    print(error)"""
    result = python(script, path)
    if action == "SIG_IGN":
        assert f"File too large: '{path}'" in result.stdout
        assert os.listdir(tmp_path) == ["index"]
    else:
        assert result.returncode < 0
    assert_same(build(), faiss.read_index(path))
