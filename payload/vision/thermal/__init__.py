"""Finds what is small and warm in a thermal frame. Start at `detector`."""
