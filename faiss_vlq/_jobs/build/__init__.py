"""Choosing an index for a file of vectors, training it and filling it."""
