"""Estimates made from telemetry and detections.

`aircraft` gives the pose at any moment, and the others build on it: `targets` locates markers, `search`
maps the ground that was searched, and `navigation` finds the position from the camera without GPS.
"""
