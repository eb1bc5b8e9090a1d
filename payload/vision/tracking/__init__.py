"""Follows one point on the ground from frame to frame. Start at `tracker`."""
