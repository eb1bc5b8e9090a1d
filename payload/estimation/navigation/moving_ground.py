"""A map of the ground whose texture drifts or glitters. Such ground is no landing site and no anchor."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from payload.estimation.navigation.anchor import LEAST_DIP, AnchorFrame, reach_level
from payload.estimation.side_job import SideJob
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.records.arrays import Array, Image
from payload.vision.change.ground_view import GroundView, OwnShadow, Square, grown, look_down, warp_mask
from payload.vision.change.surface_motion import SPACING_CELLS, SurfaceMotion, surface_motion
from payload.vision.tracking.tracker import as_grey

BASELINE_S, LONGEST_BASELINE_S = 0.9, 2.5
HEIGHTS_M = (4.5, 120.0)  # lower down, the rotor wash moves grass that is good to land on
VIEW_CELLS, MOST_REACH_SHARE = 80, 1.2  # from the view's centre to its edge; the latter of the height
MAP_CELL_M, MAP_REACH_M = 0.5, 80.0
SAME_DRIFT_COSINE = 0.7
HOVERING_SHARE = 0.05  # of the height, moved between two views
# Each view in which a cell moves adds one to its count, and each in which it stands still takes two away.
SUSPECTED, CONFIRMED, MOST_COUNTED = 1, 2, 3
ANCHOR_REACH_SHARE, ANCHOR_MOVING_SHARE = (
    0.15,
    0.2,
)  # its radius, as a share of the height; and of that circle
FEATURES_REACH_PX = 60
COARSE_PX = (48, 36)  # the size at which the map is drawn into a frame
WIDE_M2 = 30.0  # a slow walker and their shadow leave a smaller mark than this


@dataclass(frozen=True, slots=True, eq=False)
class _Compared:
    view: GroundView
    motion: SurfaceMotion | None  # since the view before, if the two can be compared
    square: Square  # the view's, with vision's correction


class MovingGround:
    """Positions are in the autopilot's local frame."""

    def __init__(self, lens: Lens, worker: Executor | None = None) -> None:
        """With `worker`, views are compared there, and `collect` maps what they show."""
        self._lens = lens
        self._job = SideJob[_Compared](worker)
        self._reach_share = min(max(lens.width, lens.height) / 2 / lens.focal_px, MOST_REACH_SHARE)
        self._square = Square.around(np.zeros(3), MAP_REACH_M, MAP_CELL_M)
        self._counts = np.zeros((self._square.cells,) * 2, np.uint8)
        self._wide = np.zeros_like(self._counts)
        self._before: GroundView | None = None
        self._drift_ne_m_s: Array | None = None
        # Dead reckoning drifts as a river does, so only GPS can show that the whole view moves.
        self.navigates_by_gps = True
        self.knows_height = True  # else the camera's own movement could pass for the ground's

    @cached_property
    def _coarse_rays(self) -> Array:
        sides = zip((self._lens.width, self._lens.height), COARSE_PX, strict=True)
        pixels = np.dstack(
            np.meshgrid(*((np.arange(coarse) + 0.5) * side / coarse - 0.5 for side, coarse in sides))
        )
        return np.nan_to_num(self._lens.unproject(pixels))

    def is_due(self, sight: AnchorFrame) -> bool:
        if self._job.is_pending:
            return False
        return self._before is None or sight.frame.exposed_s - self._before.exposed_s >= BASELINE_S

    def see(
        self, sight: AnchorFrame, corrected_m: Array, ground_down_m: float, shadow: OwnShadow | None
    ) -> bool:
        """Returns as `collect` does. `corrected_m` is what vision has added to dead reckoning.

        It is taken out again here, because a position that is anchored to a river sees the river stand still.
        """
        camera = replace(sight.camera, position_ned_m=sight.camera.position_ned_m - corrected_m)
        reach = reach_level(self._lens, self._lens.centre_px, camera, ground_down_m - corrected_m[2])
        image, before = sight.frame.image, self._before
        if image is None or reach is None or not HEIGHTS_M[0] <= reach[2] <= HEIGHTS_M[1]:
            return False
        reach_m = self._reach_share * float(np.linalg.norm(reach))
        square = Square.around(camera.position_ned_m + reach, reach_m, reach_m / VIEW_CELLS)
        corrected = replace(square, corner_ne_m=square.corner_ne_m + corrected_m[:2])

        def compare() -> _Compared:
            view = look_down(as_grey(image), sight.frame.exposed_s, self._lens, camera, square, shadow)
            motion = surface_motion(before, view) if before and self._are_comparable(before, view) else None
            return _Compared(view, motion, corrected)

        self._job.start(compare)
        return self.collect()

    def collect(self) -> bool:
        """Returns whether a new view has been mapped."""
        if (compared := self._job.take()) is None:
            return False
        self._before = compared.view
        if compared.motion is None:
            self._drift_ne_m_s = None
        else:
            self._count(compared.motion, compared.square)
        return True

    def share_within(self, centre_ned_m: Array, radius_m: float, least: int = CONFIRMED) -> float:
        """How much of a circle moves."""
        near = Square.around(centre_ned_m, radius_m, MAP_CELL_M)
        counts = warp_mask(self._counts, near.cells_in(self._square), near.cells)
        return float(np.mean(counts[near.disc(centre_ned_m[:2], max(radius_m, MAP_CELL_M))] >= least))

    def can_anchor(self, point_ned_m: Array, camera: CameraPose) -> bool:
        """A position that is anchored to a river would carry the aircraft downstream."""
        height_m = float(point_ned_m[2] - camera.position_ned_m[2])
        moving = self.share_within(point_ned_m, ANCHOR_REACH_SHARE * height_m, SUSPECTED)
        return height_m < HEIGHTS_M[0] or moving <= ANCHOR_MOVING_SHARE

    def best_anchor(self, points_ned_m: Iterable[Array], camera: CameraPose) -> Array | None:
        """The first with still ground as far out as the tracker looks, or else the one with most of it."""
        best, least = None, math.inf
        for point in points_ned_m:
            if self.can_anchor(point, camera):
                height_m = float(point[2] - camera.position_ned_m[2])
                moving = self.share_within(
                    point, FEATURES_REACH_PX * height_m / self._lens.focal_px, SUSPECTED
                )
                if moving <= ANCHOR_MOVING_SHARE:
                    return point
                if moving < least:
                    best, least = point, moving
        return best

    def hidden_in(self, sight: AnchorFrame, ground_down_m: float) -> AnchorFrame:
        """The frame with moving ground smoothed away, or a tracker would take glints as its features."""
        image, (north_m, east_m, down_m) = sight.frame.image, sight.camera.position_ned_m
        if image is None or ground_down_m - down_m < HEIGHTS_M[0] or not cv2.countNonZero(self._counts):
            return sight
        rays = self._coarse_rays @ sight.camera.ned_from_camera.T
        reaches_m = rays[..., :2] * (ground_down_m - down_m) / np.maximum(rays[..., 2:], LEAST_DIP)
        cells = self._square.to_cells(reaches_m + np.array((north_m, east_m))).astype(np.float32)
        moving = cv2.remap(grown(self._counts, 1), cells[..., 0], cells[..., 1], cv2.INTER_NEAREST) > 0
        if not moving.any():
            return sight
        grey = as_grey(image)
        weight = cv2.resize(
            cv2.blur(grown(moving.view(np.uint8), 1).astype(np.float32), (3, 3)), grey.shape[::-1]
        )
        smooth = cv2.resize(
            cv2.blur(cv2.resize(grey, COARSE_PX, interpolation=cv2.INTER_AREA), (7, 7)), grey.shape[::-1]
        )
        return replace(
            sight, frame=replace(sight.frame, image=cv2.blendLinear(smooth, grey, weight, 1 - weight))
        )

    def points_ne_m(self, margin_m: float, spacing_m: float, least: int = CONFIRMED) -> Array:
        """Points `spacing_m` apart that cover the moving ground and a margin round it."""
        step = max(int(spacing_m / MAP_CELL_M), 1)
        covered = grown((self._counts >= least).view(np.uint8), round(margin_m / MAP_CELL_M))
        rows, columns = np.nonzero(covered[::step, ::step])
        return self._square.to_ne_m(step * np.column_stack([columns, rows]))

    def mask(self, square: Square, margin_m: float) -> Image:
        """1 in the cells of a square that lie on a wide stretch of moving ground, or near one."""
        wide = self._wide
        return warp_mask(
            grown(wide, round(margin_m / MAP_CELL_M)), square.cells_in(self._square), square.cells
        )

    def _are_comparable(self, before: GroundView, now: GroundView) -> bool:
        is_hovering = math.dist(before.camera_ned_m, now.camera_ned_m) <= HOVERING_SHARE * now.height_m
        is_recent = now.exposed_s - before.exposed_s <= LONGEST_BASELINE_S
        return is_recent and before.camera_ned_m[2] < now.square.down_m and (self.knows_height or is_hovering)

    def _count(self, motion: SurfaceMotion, square: Square) -> None:
        """An error of attitude shifts the whole view once and then back, while a river keeps on going."""
        earlier, drift = self._drift_ne_m_s, motion.drift_ne_m_s if self.navigates_by_gps else None
        self._drift_ne_m_s, all_drifts = drift, False
        if earlier is not None and drift is not None:
            all_drifts = float(earlier @ drift) > SAME_DRIFT_COSINE * math.hypot(*earlier) * math.hypot(
                *drift
            )

        first_ne_m = square.to_ne_m(np.full(2, SPACING_CELLS // 2))
        patches = Square(first_ne_m, SPACING_CELLS * square.cell_m, square.cells // SPACING_CELLS + 1, 0.0)
        columns, rows = (motion.patches // SPACING_CELLS).astype(int).T
        moving, still = np.zeros((2, patches.cells, patches.cells), np.uint8)
        moving[rows, columns], still[rows, columns] = motion.moving | all_drifts, motion.still

        self._follow(square.to_ne_m(np.full(2, square.cells // 2)))
        to_patches, cells = self._square.cells_in(patches), self._square.cells
        gained = warp_mask(_opened(moving, 2), to_patches, cells) * np.uint8(CONFIRMED if all_drifts else 1)
        lost = 2 * warp_mask(still, to_patches, cells)
        self._counts = np.minimum(cv2.subtract(self._counts + gained, lost), MOST_COUNTED)
        self._wide = _wide_parts((self._counts >= CONFIRMED).view(np.uint8))

    def _follow(self, centre_ne_m: Array) -> None:
        """Move the map by whole cells when the view nears its edge."""
        old = self._square
        if math.dist(centre_ne_m, old.corner_ne_m + MAP_REACH_M) > MAP_REACH_M / 3:
            centre_ned_m = np.append(MAP_CELL_M * np.round(centre_ne_m / MAP_CELL_M), 0.0)
            self._square = Square.around(centre_ned_m, MAP_REACH_M, MAP_CELL_M)
            self._counts = warp_mask(self._counts, self._square.cells_in(old), old.cells)


def _wide_parts(mask: Image) -> Image:
    if not cv2.countNonZero(mask):
        return mask
    labels = cv2.connectedComponents(mask)[1].astype(int)
    return mask & (np.bincount(labels.ravel()) * MAP_CELL_M**2 >= WIDE_M2)[labels]


def _opened(mask: Image, side: int) -> Image:
    """Only the parts that hold a square of this side."""
    square = np.ones((side, side), np.uint8)
    inner = cv2.erode(mask, square, anchor=(0, 0), borderType=cv2.BORDER_CONSTANT, borderValue=(0,))
    return cv2.dilate(inner, square, anchor=(side - 1, side - 1))
