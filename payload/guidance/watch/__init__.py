"""Keeps a target in view: a plane by an optimal path, a copter from a stand-off point.

Start at `watcher`. The path's cost is in `problem`, and `planner` minimises it.
"""
