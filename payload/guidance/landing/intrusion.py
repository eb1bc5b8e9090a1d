"""Notices what enters a landing site, or is heading in, by one camera and by the rangefinder."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from payload.estimation.navigation.anchor import AnchorFrame
from payload.estimation.navigation.moving_ground import MovingGround
from payload.estimation.side_job import SideJob
from payload.geometry.lens import Lens
from payload.records.arrays import Array
from payload.vision.change.ground_view import OwnShadow, Square, look_down
from payload.vision.change.movers import Mover, MoverDetector

CELL_M, MOST_CELLS = 0.05, 80  # the latter from the site to the edge of what is watched
MOST_REACH_M = 8.0
LEAST_HEIGHT_M = 0.5
INTERVAL_S, INTERVAL_S_PER_M = 0.05, 0.015  # lower down there is less time, and a view costs less
LONGEST_INTERVAL_S = 0.25
LATE_S = 0.7  # from a frame's exposure, without its answer
MOVING_GROUND_MARGIN_M = 1.0

LEAST_INSIDE_M2 = 0.015
BESIDE_M, LEAST_BESIDE_M2 = 1.0, 0.06  # a walker crosses this margin before their course can be measured
SAME_THING_M = 1.0
LEAST_SPEED_M_S = 0.2
COURSE_MARGIN_M = 0.7  # a walker's course is known only roughly, and they may turn
LOOK_AHEAD_S = 20.0

STEP_M = 0.5  # an echo this far above the earlier ones is from something that was not there
STEP_ECHOES, STEP_S = 3, 0.2  # one or two may be spikes
ECHOES_KEPT_S = 2.0


@dataclass(frozen=True, slots=True, eq=False)
class Intrusion:
    reason: str  # for the operator
    point_ne_m: Array
    stays: bool = False  # so there is no use in waiting for the site to clear


class CameraWatch:
    """Notices whatever changes inside the circle, and whatever is heading into it."""

    def __init__(
        self, lens: Lens, radius_m: float, moving_ground: MovingGround, worker: Executor | None = None
    ) -> None:
        self._lens, self._radius_m, self._moving_ground = lens, radius_m, moving_ground
        self._reach_share = math.hypot(lens.width, lens.height) / 2 / lens.focal_px
        self._detector = MoverDetector()
        self._job = SideJob[tuple[list[Mover], float]](worker)  # and the size of their cells
        self._looked_s = -math.inf
        self._beside_ne_m: list[Array] = []  # where something beside the circle has raised an alarm

    def see(self, sight: AnchorFrame, site_ned_m: Array, shadow: OwnShadow | None) -> Intrusion | None:
        if intrusion := self._collect(site_ned_m):
            return intrusion
        if not self._job.is_pending:
            self._look(sight, site_ned_m, shadow)
            return self._collect(site_ned_m)
        # A check that the computer has no time for would let someone walk in unseen, so it stops the descent.
        is_late = sight.frame.exposed_s - self._looked_s > LATE_S
        return Intrusion("the camera's check of the site is late", site_ned_m[:2]) if is_late else None

    def _collect(self, site_ned_m: Array) -> Intrusion | None:
        if (answer := self._job.take()) is None:
            return None
        movers, cell_m = answer
        return self._worst(movers, site_ned_m[:2], cell_m)

    def _look(self, sight: AnchorFrame, site_ned_m: Array, shadow: OwnShadow | None) -> None:
        frame, image, camera = sight.frame, sight.frame.image, sight.camera
        height_m = float(site_ned_m[2] - camera.position_ned_m[2])
        interval_s = min(INTERVAL_S + INTERVAL_S_PER_M * height_m, LONGEST_INTERVAL_S)
        if image is None or height_m < LEAST_HEIGHT_M or frame.exposed_s - self._looked_s < interval_s:
            return
        self._looked_s = frame.exposed_s
        range_m = math.dist(site_ned_m, camera.position_ned_m)
        reach_m = min(self._reach_share * range_m + 2 * CELL_M, max(MOST_REACH_M, 2 * self._radius_m))
        cell_m = max(CELL_M, reach_m / MOST_CELLS, range_m / self._lens.focal_px)
        square = Square.around(site_ned_m, reach_m, cell_m)
        # The circle itself is never ignored, since a crowd in it could pass for moving ground.
        ignored = self._moving_ground.mask(square, MOVING_GROUND_MARGIN_M)
        ignored[square.disc(site_ned_m[:2], self._radius_m)] = 0

        def compare() -> tuple[list[Mover], float]:
            view = look_down(image, frame.exposed_s, self._lens, camera, square, shadow)
            return self._detector.update(view, ignored), cell_m

        self._job.start(compare)

    def _worst(self, movers: Sequence[Mover], site_ne_m: Array, cell_m: float) -> Intrusion | None:
        def within(radius_m: float, least_m2: float) -> Iterator[Array]:
            for mover in movers:
                inside = np.linalg.norm(mover.points_ne_m - site_ne_m, axis=1) <= radius_m
                if inside.sum() * cell_m**2 >= least_m2:
                    yield mover.points_ne_m[inside].mean(axis=0)

        for point_ne_m in within(self._radius_m, LEAST_INSIDE_M2):
            return Intrusion("something is moving on the site", point_ne_m)
        for mover in movers:
            if is_heading_in(mover, site_ne_m, self._radius_m):
                return Intrusion("something is heading for the site", mover.centre_ne_m)
        # A swaying bush, or a wall that looms as the aircraft nears it, would stop every descent. So each
        # position beside the circle raises one alarm, while the two checks above never lapse.
        for point_ne_m in within(self._radius_m + BESIDE_M, LEAST_BESIDE_M2):
            if all(math.dist(point_ne_m, earlier) > SAME_THING_M for earlier in self._beside_ne_m):
                self._beside_ne_m.append(point_ne_m)
                return Intrusion("something is moving beside the site", point_ne_m)
        return None


def is_heading_in(mover: Mover, site_ne_m: Array, radius_m: float) -> bool:
    """Whether any part of it will pass through the circle, if it keeps its course."""
    velocity = mover.velocity_ne_m_s
    if velocity is None or math.hypot(*velocity) < LEAST_SPEED_M_S:
        return False
    offsets_m = site_ne_m - mover.points_ne_m
    nearest_s = np.minimum(offsets_m @ velocity / (velocity @ velocity), LOOK_AHEAD_S)
    passing_m = np.linalg.norm(offsets_m - np.outer(nearest_s, velocity), axis=1)
    return bool(np.any((nearest_s > 0) & (passing_m <= radius_m + COURSE_MARGIN_M)))


class RangeWatch:
    """Notices a step in the rangefinder's echoes from inside the circle. It needs no light and no texture."""

    def __init__(self, radius_m: float, max_slope_deg: float) -> None:
        self._radius_m, self._slope = radius_m, math.tan(math.radians(max_slope_deg))
        self._ground: deque[tuple[float, Array]] = deque(maxlen=256)
        self._raised_s: list[float] = []

    def hear(self, t_s: float, echo_ned_m: Array, site_ned_m: Array) -> Intrusion | None:
        if math.dist(echo_ned_m[:2], site_ned_m[:2]) > self._radius_m:
            return None
        while self._ground and t_s - self._ground[0][0] > ECHOES_KEPT_S:
            self._ground.popleft()
        if not self._is_raised(echo_ned_m):
            self._ground.append((t_s, echo_ned_m))
            self._raised_s.clear()
            return None
        self._raised_s.append(t_s)
        if len(self._raised_s) < STEP_ECHOES or t_s - self._raised_s[0] < STEP_S - 1e-3:
            return None
        return Intrusion("the rangefinder sees something on the site", echo_ned_m[:2])

    def _is_raised(self, echo_ned_m: Array) -> bool:
        if len(self._ground) < STEP_ECHOES:
            return False
        ground = np.median([echo for _, echo in self._ground], axis=0)
        return bool(ground[2] - echo_ned_m[2] > STEP_M + self._slope * math.dist(ground[:2], echo_ned_m[:2]))
