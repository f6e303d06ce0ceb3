"""Parquet, Arrow and Feather, read by pyarrow."""
