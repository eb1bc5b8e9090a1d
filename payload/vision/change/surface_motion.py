"""Which patches of a view stand still, and which drift or glitter.

Patches are grouped by the motion that they share. The still group is the one that agrees with the aircraft's
own navigation, and not the largest, since a river may fill most of the view.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from payload.records.arrays import Array
from payload.vision.change.flow import Flow, measure_flow, moved
from payload.vision.change.ground_view import GroundView

SPACING_CELLS = 8
GROUPS = 3
LEAST_PATCHES, LEAST_SHARE = 8, 0.08  # of those in view, to make a group
AGREE_CELLS, AGREE_M_S = 0.25, 0.03
MOVING_FACTOR = 2.0  # times the agreement: the patches in between are not judged
PARALLAX_SHARES = (-0.5, 0.35)  # of the camera's height: still things may lie this far above the level

# The shift that errors of navigation may lend to still ground.
SPEED_ERROR_M_S = 0.15
ATTITUDE_ERROR_RAD = math.radians(0.3)
ACROSS_ERROR_SHARE, DOWN_ERROR_SHARE = 0.25, 0.1  # of the camera's own movement, through a wrong height


@dataclass(frozen=True, slots=True, eq=False)
class SurfaceMotion:
    """One row for each patch. Positions are cells of the later view."""

    patches: Array
    still: Array
    moving: Array
    # The largest group's velocity, when none agrees with the navigation. Either may be at fault.
    drift_ne_m_s: Array | None = None


@dataclass(frozen=True, slots=True, eq=False)
class _Group:
    matrix: Array  # 2x3, from a member's cell to where it was
    shift_ne_m: Array  # of its centre


def surface_motion(before: GroundView, now: GroundView) -> SurfaceMotion:
    flow, elapsed_s = measure_flow(before, now, SPACING_CELLS), now.exposed_s - before.exposed_s
    agree = AGREE_CELLS + AGREE_M_S * elapsed_s / now.square.cell_m
    groups, none = _groups(flow, agree, now.square.cell_m), np.zeros(len(flow.now), bool)
    if not groups:
        return SurfaceMotion(flow.now, none, flow.changed)
    nearest = min(groups, key=lambda group: math.hypot(*group.shift_ne_m))
    if math.hypot(*nearest.shift_ne_m) > _navigation_error_m(before, now):
        return SurfaceMotion(flow.now, none, flow.changed, groups[0].shift_ne_m / elapsed_s)
    unexplained = _beyond_parallax(flow.before - moved(nearest.matrix, flow.now), flow.now, before, now)
    drifting = flow.matched & (unexplained > MOVING_FACTOR * agree)
    return SurfaceMotion(flow.now, flow.matched & (unexplained <= agree), flow.changed | drifting)


def _groups(flow: Flow, agree: float, cell_m: float) -> list[_Group]:
    """Largest first, each found by RANSAC among the patches that are left."""
    groups: list[_Group] = []
    now, before = flow.now[flow.matched], flow.before[flow.matched]
    least = max(LEAST_PATCHES, LEAST_SHARE * len(flow.now))
    while len(groups) < GROUPS and len(now) >= least:
        matrix, members = cv2.estimateAffinePartial2D(now, before, ransacReprojThreshold=agree, maxIters=200)
        if matrix is None or members.sum() < least:
            break
        inside = members.ravel() > 0
        groups.append(_Group(matrix, cell_m * (now - before)[inside].mean(axis=0)))
        now, before = now[~inside], before[~inside]
    return groups


def _navigation_error_m(before: GroundView, now: GroundView) -> float:
    north_m, east_m, down_m = now.camera_ned_m - before.camera_ned_m
    by_height_m = ACROSS_ERROR_SHARE * math.hypot(north_m, east_m) + DOWN_ERROR_SHARE * abs(down_m)
    return (
        SPEED_ERROR_M_S * (now.exposed_s - before.exposed_s) + ATTITUDE_ERROR_RAD * now.height_m + by_height_m
    )


def _beyond_parallax(shifts: Array, patches: Array, before: GroundView, now: GroundView) -> Array:
    """How far each shift is from the nearest that a still thing at some height would have, in cells."""
    level, per_cell = before.cells_from(now), before.square.cell_m / now.square.cell_m
    height_m = min(now.height_m, now.square.down_m - float(before.camera_ned_m[2]))
    deepest, tallest = (
        per_cell * moved(before.cells_from(now, share * height_m) - level, patches)
        for share in PARALLAX_SHARES
    )
    line = tallest - deepest
    along = np.sum((shifts - deepest) * line, axis=1) / np.maximum(np.sum(line * line, axis=1), 1e-9)
    return np.linalg.norm(shifts - deepest - np.clip(along, 0, 1)[:, None] * line, axis=1)
