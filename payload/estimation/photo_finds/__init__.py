"""Finds in a photo survey, from all its photos at once. Everything is taken to be still. Start at `finds`."""
