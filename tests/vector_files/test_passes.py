"""How often a file that can only be read in order is decoded."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

from faiss_vlq._vector_files import Source
from faiss_vlq._vector_files.arrow import batches

N, D = 45_000, 768  # four whole batches of the usual 32 MB, and a part of one


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Each row starts with its number. Bytes keep the files small."""
    folder = tmp_path_factory.mktemp("passes")
    x = np.zeros((N, D), np.uint8)
    x[:, 0], x[:, 1] = divmod(np.arange(N), 256)
    table = pa.table({"embedding": pa.FixedSizeListArray.from_arrays(x.ravel(), D)})
    pq.write_table(table, folder / "one group.parquet")
    feather.write_feather(table, folder / "x.arrow")
    (folder / "parts").mkdir()
    for part in range(3):
        feather.write_feather(table.slice(part * N // 3, N // 3), folder / f"parts/{part}.arrow")
    return folder


@pytest.mark.parametrize("name", ["one group.parquet", "x.arrow", "parts"])
def test_a_sample_that_is_taken_in_batches_costs_one_pass(folder, name, monkeypatch):
    source = Source(folder / name)
    decoded, decode = [], batches._Reader._vectors

    def counted(reader, batch, *rest):
        decoded.append(len(batch))
        return decode(reader, batch, *rest)

    monkeypatch.setattr(batches._Reader, "_vectors", counted)
    rows = np.sort(np.random.default_rng(0).choice(N, 3 * source.batch_rows + 100, replace=False))
    for first in range(0, len(rows), source.batch_rows):
        wanted = rows[first : first + source.batch_rows]
        np.testing.assert_array_equal(source.take(wanted)[:, :2] @ [256, 1], wanted)
    assert len(rows) <= sum(decoded) < 1.01 * N
    assert source.take(np.array([300]))[0, :2].tolist() == [1, 44]  # and it can go back
