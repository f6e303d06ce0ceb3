"""The ids of an index's vectors, and the labels under which Faiss keeps them."""
