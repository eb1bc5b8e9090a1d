"""Adjusts a whole flight at once, from the ground features that its frames share. Start at `flight`."""
