"""The index file, and the note that ends a shard or a checkpoint. See docs/file-format.md."""
