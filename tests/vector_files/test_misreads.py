"""Exports that could be read wrongly in silence: they are read rightly, or refused by name."""

import base64
import csv
import hashlib
import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather

from faiss_vlq import read_ids, read_vectors
from faiss_vlq._vector_files import Source
from faiss_vlq._vector_files.text import delimited

N, D = 24, 16
X = np.random.default_rng(0).standard_normal((N, D), np.float32)
NAMES = [f"doc-{i}" for i in range(N)]
SHOP = {"price": 9.99 + np.arange(N), "rating": 3.5 + np.arange(N) % 5 / 4}
PAGES = {"pages": [[i, i + 1] for i in range(N)]}
TABLES = ["x.parquet", "x.jsonl", "x.csv"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, **columns):
    frame = pd.DataFrame({"id": NAMES} | columns)
    if name == "x.parquet":
        frame.to_parquet(name)
    elif name == "x.csv":
        frame.to_csv(name, index=False)
    else:
        save_lines(frame.to_dict("records"))
    return name


def save_lines(rows):
    lines = [json.dumps(row, default=repr) for row in rows]
    Path("x.jsonl").write_text("\n".join(lines))
    return "x.jsonl"


def assert_reads(path, expected=X, **options):
    np.testing.assert_array_equal(np.float32(read_vectors(path, **options)), np.float32(expected))


def encoded(x):
    return base64.b64encode(x.tobytes()).decode()


UNREAD_FORMS = {
    "bytes": lambda x: x.tobytes(),
    "bytes of halves": lambda x: x.astype("f2").tobytes(),
    "bytes of doubles": lambda x: x.astype("f8").tobytes(),
    "base64": encoded,
    "bytea": lambda x: f"\\x{x.tobytes().hex()}",
    "records": lambda x: [{"values": x.tolist()}] * 2,
    "a vector for each token": lambda x: [x.tolist()] * 2,
    "sparsevec": lambda x: f"{{{','.join(f'{j}:{v}' for j, v in enumerate(x, 1))}}}/{D}",
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("form", UNREAD_FORMS)
def test_other_columns_do_not_stand_in_for_vectors_in_a_form_that_is_not_read(name, form):
    values = list(map(UNREAD_FORMS[form], X))
    for heading in "embedding", "payload":
        for others in SHOP, PAGES:
            with pytest.raises(ValueError, match=heading):
                read_vectors(save(name, **others, **{heading: values}))
    assert_reads(name, PAGES["pages"], column="pages")
    if name != "x.csv" or not isinstance(values[0], list):  # there, any brackets make a second list
        assert_reads(save(name, embedding=X.tolist(), payload=values))


@pytest.mark.parametrize("name", TABLES)
def test_a_name_alone_casts_doubt_on_bytes_and_on_nulls(name):
    bits = [np.packbits(np.tile(x, 8) > 0).tobytes() for x in X]
    with pytest.raises(ValueError, match=r"'embedding_blob'\) holds bytes.* pass --column"):
        read_vectors(save(name, **SHOP, embedding_blob=bits))
    with pytest.raises(ValueError, match=r"'embedding'\) has no vectors in its first rows"):
        read_vectors(save(name, embedding=None, **SHOP))


@pytest.mark.parametrize("name", TABLES)
def test_hashes_images_and_prose_cast_no_doubt(name):
    digests = [hashlib.sha256(x.tobytes()) for x in X]
    others = {
        "sha256": [digest.hexdigest() for digest in digests],
        "checksum": [digest.digest() for digest in digests],
        "image": [digest.digest() * (4 + i) for i, digest in enumerate(digests)],
        "text_for_embedding": "[1] Tea, green",
        "embedding_model": "text-embedding-3-small",
        "padding": "a" * 1000,
        "attack_vector": "network",
        "tags": [["tea", "green"]] * N,
    }
    assert_reads(save(name, x=X[:, 0], y=X[:, 1], z=X[:, 2], **others), X[:, :3])
    if name != "x.csv":
        assert_reads(save(name, v=X.tolist(), outline=[[[0.5, 1.5]] * 9] * N, **others))


READ_FORMS = {
    "a batch of one": lambda x: [x.tolist()],
    "text": lambda x: json.dumps(x.tolist()),
    "text without brackets": lambda x: " ".join(map(str, x)),
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("form", READ_FORMS)
def test_a_list_in_another_form_is_the_vector_or_a_candidate(name, form):
    values = list(map(READ_FORMS[form], X))
    assert_reads(save(name, v=values))
    assert_reads(save(name, **SHOP, emb=values))
    with pytest.raises(ValueError, match=r"--column v\b"):
        read_vectors(save(name, **PAGES, v=values))
    built = Source(name, column="v")
    np.testing.assert_array_equal(built.read(0, N), X)
    np.testing.assert_array_equal(Source(name, previous=built.columns).read(0, N), X)


def test_a_later_batch_of_several_is_named():
    save("x.parquet", emb=[[x] * (1 + (i == 20)) for i, x in enumerate(X.tolist())])
    with pytest.raises(ValueError, match=r"row 20 \(counting from 0\) holds 2 vectors"):
        read_vectors("x.parquet")


def batch_output(inputs):
    """What OpenAI's Batch API returns for requests with these embeddings."""
    for i, embeddings in enumerate(inputs):
        data = [{"index": j, "embedding": each} for j, each in enumerate(embeddings)]
        body = {"data": data, "usage": {"prompt_tokens": 5 + i % 3, "total_tokens": 5 + i % 3}}
        response = {"status_code": 200, "request_id": f"req_{i}", "body": body}
        yield {"id": f"batch_req_{i}", "custom_id": NAMES[i], "response": response, "error": None}


def test_the_output_of_an_embedding_service():
    as_base64 = np.array(list(map(encoded, X)))
    for inputs in X.reshape(-1, 3, D), as_base64.reshape(-1, 3):
        with pytest.raises(ValueError, match=r"'response.body.data'\) holds nested lists or"):
            read_vectors(save_lines(batch_output(inputs.tolist())))
    with pytest.raises(ValueError, match=r"data.0.embedding'\) holds base64"):
        read_vectors(save_lines(batch_output(as_base64[:, None].tolist())))
    assert_reads(save_lines(batch_output(X[:, None].tolist())))
    assert Source("x.jsonl").likely_ids == ("custom_id", "id")


def test_the_only_matrix_does_not_stand_in_for_vectors_of_another_shape():
    np.savez("x.npz", embeddings=X[:, None], boxes=X[:, :4])
    with pytest.raises(ValueError, match=r"'embeddings', of shape \(24, 1, 16\).* --column boxes"):
        read_vectors("x.npz")
    np.savez("x.npz", images=X.reshape(N, 4, 4), mean_embedding=X[0], x=X)
    assert_reads("x.npz")


@pytest.mark.parametrize("pattern", ["{id}\t{text}\t[{x}]", "{id}\t[{x}]\t{text}", "{x},{text}"])
@pytest.mark.parametrize("first", [0, 10])
def test_quotation_marks_in_unquoted_text_join_no_rows(pattern, first):
    texts = ["She looked up."] * N
    texts[first], texts[first + 3] = '"It is late.', 'We should go."'
    rows = zip(NAMES, texts, X, strict=True)
    lines = [pattern.format(id=id, text=text, x=",".join(map(str, x))) for id, text, x in rows]
    Path("x.tsv").write_text("\n".join(lines))
    with pytest.raises(ValueError, match=f"lines {first + 1} to {first + 4} are ambiguous.* quot"):
        read_vectors("x.tsv")


@pytest.mark.parametrize("words", ["word ", "word, "])
def test_a_long_text_is_no_row_of_too_many_values(words):
    assert_reads(save("x.csv", text=[words * 1_100_000, *NAMES[1:]], embedding=X.tolist()))


def test_reading_leaves_the_limit_of_the_csv_module_alone(monkeypatch):
    limits, decode_once = [csv.field_size_limit()], delimited.decode_once

    def watched(*arguments):
        limits.append(csv.field_size_limit())
        return decode_once(*arguments)

    monkeypatch.setattr(delimited, "decode_once", watched)
    assert_reads(save("x.csv", text=["," * 200_000, *NAMES[1:]], embedding=X.tolist()))
    assert limits == [131_072] * 2


@pytest.mark.parametrize("is_categorical", [False, True])
def test_the_string_views_of_polars(is_categorical):
    ids = pa.array(NAMES, pa.string_view())
    if is_categorical:
        ids = pa.DictionaryArray.from_arrays(pa.array(range(N), pa.uint32()), ids)
    for columns in {"embedding": X.tolist()}, {f"v{j}": X[:, j] for j in range(D)}:
        feather.write_feather(pa.table({"id": ids, "kind": ids} | columns), "x.arrow")
        assert_reads("x.arrow")
        assert read_ids("x.arrow").tolist() == NAMES


@pytest.mark.parametrize("kind", ["soft", "hard", "external", "group"])
def test_a_link_in_hdf5_is_followed(kind):
    with h5py.File("other.h5", "w") as file:
        file["padding"], file["vectors"] = 2 * X, X
    with h5py.File("x.h5", "w") as file:
        file["old"] = -X
        if kind in ("soft", "hard"):
            file["new/vectors"] = X
            file["train"] = file["new/vectors"] if kind == "hard" else h5py.SoftLink("/new/vectors")
        elif kind == "external":
            file["train"] = h5py.ExternalLink("other.h5", "/vectors")
        else:
            file["more"] = h5py.ExternalLink("other.h5", "/")
    if kind == "group":
        with pytest.raises(ValueError, match=r"--column old or .* --column more/vectors"):
            read_vectors("x.h5")
        assert_reads("x.h5", column="more/vectors")
    else:
        assert_reads("x.h5")
        assert_reads("x.h5", column="train")


def test_a_second_name_in_hdf5_is_no_second_candidate():
    with h5py.File("x.h5", "w") as file:
        file["v1"] = X
        for name, target in {"latest": "/v1", "loop": "/loop", "up": "/", "lost": "/v0"}.items():
            file[name] = h5py.SoftLink(target)
    assert_reads("x.h5")
    with pytest.raises(ValueError, match="'lost' is a link to a dataset or a file that is missing"):
        read_vectors("x.h5", column="lost")


def test_a_virtual_dataset_needs_its_files():
    with h5py.File("part.h5", "w") as file:
        file["x"] = X
    layout = h5py.VirtualLayout(X.shape, X.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "x", X.shape)
    with h5py.File("x.h5", "w") as file:
        file.create_virtual_dataset("train", layout)
    assert_reads("x.h5")
    Path("part.h5").unlink()
    with pytest.raises(ValueError, match=r"takes its rows from part\.h5, which is missing"):
        read_vectors("x.h5")
