"""The text formats. They need no extra, so they rest on the csv and json modules."""
