"""Only the name by which stored pickles rebuild an index. Files are in _index_file."""
