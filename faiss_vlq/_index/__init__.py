"""The index classes, their settings and search parameters, and their training."""
