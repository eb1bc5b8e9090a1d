"""Lens and stereo calibration files. Start at `lens_file`."""
