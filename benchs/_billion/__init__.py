"""The steps of billion.py."""
