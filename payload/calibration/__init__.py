"""Fits lenses, mounts, delays and colours to recorded data.

Start at `lens`, `stereo`, `mount`, `error_table` or `colours`, one for each `payload calibrate` command.
"""
