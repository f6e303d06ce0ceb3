"""The binary vector formats, each written here from its definition, and reading in batches."""

import gzip
import struct

import numpy as np
import pytest

from faiss_vlq._vector_files import Source, binary, read_neighbours, read_vectors, write_vectors

X = np.random.default_rng(0).integers(0, 100, (50, 6))
VECS = {".fvecs": "<f4", ".bvecs": "u1", ".ivecs": "<i4"}
BINS = {".fbin": "<f4", ".u8bin": "u1", ".i8bin": "i1", ".ibin": "<i4"}
TYPES = VECS | BINS


def encoded(suffix, x=X):
    x = x.astype(TYPES[suffix])
    if suffix in BINS:
        return struct.pack("<II", *x.shape) + x.tobytes()
    return b"".join(struct.pack("<i", len(row)) + row.tobytes() for row in x)


def saved(path, content):
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("case", [str.lower, str.upper])
@pytest.mark.parametrize("suffix", TYPES)
def test_binary_files_are_mapped_in_their_own_type(tmp_path, suffix, case):
    x = read_vectors(str(saved(tmp_path / case(f"größe{suffix}"), encoded(suffix))))
    np.testing.assert_array_equal(x, X)
    assert x.dtype == TYPES[suffix]
    assert isinstance(x, np.memmap) and not x.flags.writeable


@pytest.mark.parametrize("suffix", TYPES)
def test_writing_gives_the_bytes_of_the_format(tmp_path, suffix):
    write_vectors(tmp_path / f"x{suffix}", X)
    assert (tmp_path / f"x{suffix}").read_bytes() == encoded(suffix)


def test_ids_too_wide_for_a_format_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"int32 values cannot hold 2147483648; use \.npy"):
        write_vectors(tmp_path / "ids.ivecs", np.array([[1, 2**31]]))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f2", "<f4", ">f4", ">f8", "g", "i1", ">u2", "<i8", "?"])
def test_npy_of_any_type_and_order(tmp_path, dtype, order):
    x = np.array(X, dtype, order=order)
    np.save(tmp_path / "x.npy", x)
    assert isinstance(read_vectors(tmp_path / "x.npy"), np.memmap)
    np.testing.assert_array_equal(read_vectors(tmp_path / "x.npy"), x, strict=True)
    batch = Source(tmp_path / "x.npy").read(10, 20)
    np.testing.assert_array_equal(batch, x[10:20].astype(np.float32), strict=True)
    assert batch.flags.c_contiguous


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((2, 3, 4)), r"its shape is \(2, 3, 4\)"),
        (np.zeros((0, 4)), "it holds no vectors"),
        (np.zeros((2, 2), complex), "type complex128"),
        (np.array([[1], [1, 2]], object), "type object"),
    ],
)
def test_npy_that_holds_no_vectors(tmp_path, array, message):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(ValueError, match=f"x.npy: .*{message}"):
        read_vectors(tmp_path / "x.npy")


@pytest.mark.parametrize("suffix", [*TYPES, ".npy"])
def test_every_cut_inside_a_row_or_header_is_found(tmp_path, suffix):
    path = tmp_path / f"x{suffix}"
    write_vectors(path, X[:3])
    whole = path.read_bytes()
    for size in range(1, len(whole)):
        if suffix not in VECS or size % (len(whole) // 3):
            with pytest.raises(ValueError, match=f"x{suffix}: .*(truncated|header)"):
                read_vectors(saved(path, whole[:size]))


def test_a_cut_names_its_row(tmp_path):
    with pytest.raises(ValueError, match=r"row 49 \(at byte 1,372\) has 25 of the 28 bytes"):
        read_vectors(saved(tmp_path / "x.fvecs", encoded(".fvecs")[:-3]))
    with pytest.raises(ValueError, match="ends at byte 1,205, in row 49"):
        read_vectors(saved(tmp_path / "x.fbin", encoded(".fbin")[:-3]))


def test_a_ragged_row_is_named(tmp_path):
    content = encoded(".fvecs", X[:7]) + encoded(".fvecs", X[7:, :5])
    with pytest.raises(ValueError, match=r"row 7 \(at byte 196\) declares 5 dimensions but row 0"):
        read_vectors(saved(tmp_path / "x.fvecs", content))


def test_damage_that_opening_a_large_file_misses_is_found_on_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "_CHECK_ALL_BYTES", 0)
    monkeypatch.setattr(binary, "_SAMPLED_ROWS", 2)
    content = bytearray(encoded(".fvecs"))
    content[7 * 28] = 9
    source = Source(saved(tmp_path / "x.fvecs", content))
    for read in lambda: source.read(0, 10), lambda: source.sample(50):
        with pytest.raises(ValueError, match=r"row 7 .* declares 9 dimensions"):
            read()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.fvecs", encoded(".bvecs"), "not of the type that .fvecs stands for"),
        ("x.fvecs", struct.pack(">i6f", 6, *range(6)), "not a little-endian .fvecs file"),
        ("x.u8bin", encoded(".fbin"), "or it is not a .u8bin file"),
        ("x.fvecs", gzip.compress(encoded(".fvecs"), mtime=0), "compressed with gzip"),
        ("x.npy", b"version https://git-lfs.github.com/spec/v1", "a Git LFS pointer"),
        ("x.bin", encoded(".fbin"), "'.bin' does not; use one of .fvecs"),
    ],
    ids=["type", "byte order", "size", "gzip", "pointer", "extension"],
)
def test_a_file_that_is_something_else(tmp_path, name, content, message):
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        read_vectors(saved(tmp_path / name, content))


def test_ground_truth_of_big_ann_benchmarks_ends_in_distances(tmp_path):
    path = saved(tmp_path / "truth.ibin", encoded(".ibin") + X.astype("<f4").tobytes())
    np.testing.assert_array_equal(read_neighbours(path), X)


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_ann_benchmarks_hdf5(tmp_path, compression):
    h5py = pytest.importorskip("h5py")
    path = tmp_path / "x.HDF5"
    with h5py.File(path, "w") as file:
        file.attrs["distance"] = "angular"
        for name, data in {"train": X / 2, "test": X[:5] / 4, "neighbors": X[:5]}.items():
            file.create_dataset(name, data=data, compression=compression)
    np.testing.assert_array_equal(read_vectors(path), X / 2)
    np.testing.assert_array_equal(read_vectors(path, "test"), X[:5] / 4)
    np.testing.assert_array_equal(read_neighbours(path), X[:5])
    np.testing.assert_array_equal(Source(path).take(np.array([3, 40])), X[[3, 40]] / 2)
    assert isinstance(read_vectors(path), np.memmap) == (compression is None)
    assert Source(path).metric == "cosine"
    with pytest.raises(ValueError, match="no dataset 'base'; it holds neighbors, test, train"):
        read_vectors(path, "base")
    with pytest.raises(ValueError, match=r"cut\.h5: it is truncated"):
        read_vectors(saved(tmp_path / "cut.h5", path.read_bytes()[:-100]))


def test_batches_are_bounded_and_cover_the_rows():
    source = Source(X)
    source.batch_rows = 16
    starts, batches = zip(*source.batches(range(5, 45)), strict=True)
    assert starts == (5, 21, 37)
    np.testing.assert_array_equal(np.vstack(batches), X[5:45])


def test_a_sample_comes_from_the_whole_file():
    source = Source(np.arange(10_000)[:, None])
    source.batch_rows = 300
    rows = source.sample(100)[:, 0]
    assert np.bincount(rows.astype(int) // 1000).tolist() == [10] * 10
    np.testing.assert_array_equal(source.sample(100)[:, 0], rows)


@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e300])
def test_a_value_that_is_no_float32_is_named(tmp_path, value):
    x = X.astype(float)
    x[31, 4] = value
    np.save(tmp_path / "x.npy", x)
    with pytest.raises(ValueError, match=r"x\.npy: row 31, column 4 "):
        Source(tmp_path / "x.npy").read(20, 40)
