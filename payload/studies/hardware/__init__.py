"""`payload check --hardware`: the real cameras and computer under a flight's load. Start at `trial`."""
