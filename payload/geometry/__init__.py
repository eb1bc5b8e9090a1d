"""Frames, lens models, terrain and footprints. Start at `rotations` and `local_frame` for the axes."""
