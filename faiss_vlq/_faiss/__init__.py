"""What is known of the loaded Faiss: its symbols, fields, wrappers and SIMD level."""
