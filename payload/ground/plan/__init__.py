"""The path that would be flown to watch a point, worked out offline. Start at `rehearsal`."""
