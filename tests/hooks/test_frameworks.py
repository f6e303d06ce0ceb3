"""The index under LangChain and Hugging Face datasets."""

import faiss
import numpy as np
import pytest

from faiss_vlq import IndexIVFVLQ


def test_langchain(new_vlq, xb, tmp_path):
    stores = pytest.importorskip("langchain_community.vectorstores.faiss")
    from langchain_community.docstore.in_memory import InMemoryDocstore
    from langchain_core.embeddings import Embeddings

    class Rows(Embeddings):
        """The text "7" is row 7."""

        def embed_query(self, text):
            return xb[int(text)].tolist()

        def embed_documents(self, texts):
            return [self.embed_query(text) for text in texts]

    def store_of(rows):
        index = new_vlq()
        index.renumber_ids = True
        store = stores.FAISS(Rows(), index, InMemoryDocstore(), {})
        store.add_texts(texts := [str(row) for row in rows], ids=texts)
        return store

    store = store_of(range(100))
    store.delete([str(row) for row in range(0, 100, 2)])
    store.merge_from(store_of(range(100, 150)))
    store.save_local(str(tmp_path))
    store = stores.FAISS.load_local(str(tmp_path), Rows(), allow_dangerous_deserialization=True)
    store.delete(["1", "101"])
    store.add_texts(["150"])

    assert isinstance(store.index, IndexIVFVLQ)
    kept = [str(row) for row in (*range(3, 100, 2), 100, *range(102, 151))]
    assert [store.similarity_search(text, 1)[0].page_content for text in kept] == kept
    assert {found.page_content for found in store.similarity_search("0", 999)} == set(kept)
    assert store.max_marginal_relevance_search("55", 3)[0].page_content == "55"


def test_hugging_face_datasets(xb, tmp_path):
    datasets = pytest.importorskip("datasets")

    dataset = datasets.Dataset.from_dict({"row": np.arange(len(xb)), "vector": xb})
    index = faiss.index_factory(32, "IVF16_VLQ4,PQ16x4fs")
    dataset.add_faiss_index("vector", custom_index=index, train_size=1000)
    assert index.ntotal == len(xb)
    assert dataset.get_nearest_examples("vector", xb[77], 3)[1]["row"][0] == 77

    dataset.save_faiss_index("vector", tmp_path / "index")
    dataset.drop_index("vector")
    dataset.load_faiss_index("vector", tmp_path / "index")
    assert isinstance(dataset.get_index("vector").faiss_index, IndexIVFVLQ)
    found = dataset.search_batch("vector", xb[:50], 3).total_indices
    np.testing.assert_array_equal(found, index.search(xb[:50], 3)[1])
