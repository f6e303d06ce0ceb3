"""External ids from a file of their own, and of a type that the user names."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from faiss_vlq import read_ids
from faiss_vlq._vector_files import Source, id_list, open_id_list

N = 12
X = np.random.default_rng(0).standard_normal((N, 5), np.float32)
NUMBERS = [10**17 + 7 * i % N for i in range(N)]
NAMES = [f"doc {i}, é" for i in range(N)]


@pytest.fixture(autouse=True)
def beside_a_matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(id_list, "_CHUNK_IDS", 5)
    np.save("x.npy", X)


def lines(ids):
    return "".join(f"{id}\n" for id in ids)


def frame(ids):
    return pd.DataFrame({"title": "Tea, green", "id": ids, "price": 1.5})


def packed_npy(ids, name):
    with gzip.open(name, "wb") as file:
        np.save(file, ids)


WRITERS = {
    "ids.txt": lambda ids, name: Path(name).write_text(lines(ids)),
    "ids": lambda ids, name: Path(name).write_text(lines(["id", *ids]), "utf-16"),
    "ids.npy": lambda ids, name: np.save(name, ids),
    "ids.npy.gz": packed_npy,
    "ids.json": lambda ids, name: Path(name).write_text(json.dumps(ids, indent=2)),
    "ids.jsonl": lambda ids, name: Path(name).write_text(lines(map(json.dumps, ids))),
    "rows.jsonl": lambda ids, name: frame(ids).to_json(name, orient="records", lines=True),
    "rows.csv": lambda ids, name: frame(ids).to_csv(name),
    "rows.parquet": lambda ids, name: frame(ids).to_parquet(name),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("ids", [NUMBERS, NAMES], ids=["integers", "strings"])
def test_ids_come_from_a_file_of_their_own(name, ids):
    WRITERS[name](ids, name)
    source = Source("x.npy", ids=name)
    assert source.ids[3:9].tolist() == ids[3:9]
    assert source.ids.whole().tolist() == ids
    assert source.files == [Path("x.npy"), Path(name)]
    assert source.fingerprint() == Source("x.npy", ids=ids).fingerprint()
    assert source.fingerprint() != Source("x.npy", ids=ids[::-1]).fingerprint()
    assert Source(X, ids=name, id_type="string").ids.whole().tolist() == list(map(str, ids))


def test_another_count_of_ids_is_refused():
    Path("ids.txt").write_text(lines(NAMES[1:]))
    with pytest.raises(ValueError, match=r"ids.txt: it has 11 ids, but x.npy has 12 vectors; give"):
        Source("x.npy", ids="ids.txt")
    Path("ids.csv").write_text(lines(["sku", *NUMBERS]))
    with pytest.raises(ValueError, match="if 'sku' is a heading, pass it as --id-column"):
        Source("x.npy", ids="ids.csv")
    assert Source("x.npy", ids="ids.csv", id_column="sku").ids.whole().tolist() == NUMBERS


def test_spaces_around_integers_and_a_heading_in_capitals():
    Path("ids.csv").write_text(lines(["ID, title", *(f"{id} , Tea" for id in NUMBERS)]))
    assert Source("x.npy", ids="ids.csv").ids.whole().tolist() == NUMBERS


def test_pickled_ids_are_refused():
    np.save("ids.npy", np.array(NAMES, object))
    with pytest.raises(ValueError, match=r"ids\.npy: its ids are pickled"):
        Source("x.npy", ids="ids.npy")


def test_a_list_of_digits_is_left_as_written_for_an_index_to_judge():
    Path("ids.txt").write_text("7\n8.0\n")
    assert open_id_list("ids.txt").whole().tolist() == ["7", "8.0"]
    assert open_id_list("ids.txt", id_type="int").whole().tolist() == [7, 8]


@pytest.mark.parametrize("name", ["x.csv", "x.parquet", "parts"])
def test_the_id_type_decides_what_digits_are(name):
    def save(ids):
        rows = pd.DataFrame({"id": ids, "embedding": X[: len(ids)].tolist()})
        Path("parts").mkdir(exist_ok=True)
        rows.to_parquet("x.parquet")
        rows.to_csv("x.csv", index=False)
        rows.to_csv("parts/0.csv", index=False)

    save(["12", "7.0"])
    assert read_ids(name, id_type="string").tolist() == ["12", "7.0"]
    assert Source(name, id_column="id", id_type="string").ids[0:2].tolist() == ["12", "7.0"]
    save(["007", "-3"])
    assert read_ids(name, id_type="int").tolist() == [7, -3]
    for wrong in "B00X1", str(2**63):
        save(["12", wrong])
        with pytest.raises(ValueError, match=f"row 1 .* '{wrong}', which is not a 64-bit integer"):
            read_ids(name, id_type="int")


def test_an_id_type_must_be_known_and_needs_ids():
    with pytest.raises(ValueError, match="the id type is 'str'; use 'int' or 'string'"):
        Source(X, ids=NAMES, id_type="str")
    with pytest.raises(ValueError, match="--id-type needs ids"):
        Source(X, id_type="int")
