"""Runs the pipeline over a flight that has already been flown. Start at `player`."""
