"""Tap to locate: a point that the operator picks in a late picture is followed, and becomes a find.

`history` keeps the frames, `viewpoints` gives their poses, `follower` tracks, and `progress` reports.
"""
