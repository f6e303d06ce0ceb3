"""What becomes of a search's results: files of them, and their recall."""
