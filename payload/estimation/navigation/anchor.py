"""A tracked point on the ground, and the camera's position from it."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.records.arrays import Array, Image
from payload.records.frame import Frame
from payload.settings.approach import ApproachSettings
from payload.vision.tracking.patches import inverse
from payload.vision.tracking.tracker import MAX_CHANGE, Match, Tracker, as_grey, stretch_of

LEAST_DIP = 0.25  # the sine of a ray's angle below the horizon; flatter rays locate the ground too poorly
LEAST_HEIGHT_M = 0.1
STEPS_M = np.array(((0, 0, 0), (0.001, 0, 0), (0, 0.001, 0)))
COARSEST_PIXEL_M = 0.008  # near the ground, frames are halved for as long as their pixels stay under this
LEAST_SIDE_PX = 72
RANGE_LAG_S = 0.3
RANGE_LAG_S_PER_M = 1.0  # a beam that lands further from a spot says less about it
MAX_LEVEL_RATE_M_S = 0.5  # so that a stray echo moves it little


@dataclass(frozen=True, slots=True, eq=False)
class AnchorFrame:
    """A frame, and where the camera stood in the autopilot's local frame."""

    frame: Frame
    camera: CameraPose


@dataclass(slots=True, eq=False)
class GroundPoint:
    """A point on the ground. Its down follows the rangefinder, which takes out the barometer's drift."""

    position_ned_m: Array
    radius_m: float  # echoes from this near are taken to be from the same ground

    def hear_echo(self, echo_ned_m: Array, elapsed_s: float) -> float | None:
        """How far down the spot was moved, or None when the beam fell elsewhere."""
        aside_m = math.dist(echo_ned_m[:2], self.position_ned_m[:2])
        if aside_m > self.radius_m:
            return None
        rate_m_s = (echo_ned_m[2] - self.position_ned_m[2]) / (RANGE_LAG_S + RANGE_LAG_S_PER_M * aside_m)
        moved_m = float(min(max(rate_m_s, -MAX_LEVEL_RATE_M_S), MAX_LEVEL_RATE_M_S) * elapsed_s)
        self.position_ned_m[2] += moved_m
        return moved_m


class Anchor:
    """With the ray r to the spot turned north-east-down, camera = spot - r * height / r_down."""

    def __init__(self, lens: Lens, sight: AnchorFrame, spot: GroundPoint, settings: ApproachSettings) -> None:
        """The spot must be in view."""
        assert sight.frame.image is not None
        self._lens, self.spot, self._settings = lens, spot, settings
        pixel, self._image_from_ground = self._expect(sight.camera)
        self._begin(sight.frame.image, pixel, int(self._wanted_halvings(sight.camera)))
        self.seen_s = sight.frame.exposed_s

    def find(self, sight: AnchorFrame) -> Match | None:
        """Search where the attitude and the dead-reckoned position put the spot, at their scale and angle."""
        assert sight.frame.image is not None
        predicted_px, image_from_ground = self._expect(sight.camera)
        change = image_from_ground @ inverse(self._image_from_ground)
        if not stretch_of(change) <= MAX_CHANGE:
            return None
        scale = 2**self._halvings
        match = self._tracker.update(_halved(sight.frame.image, self._halvings), predicted_px / scale, change)
        if match is None:
            return None
        self._image_from_ground = image_from_ground
        match = replace(match, x=scale * match.x, y=scale * match.y)
        pixel, wanted = np.array((match.x, match.y)), self._wanted_halvings(sight.camera)
        if not self._halvings - 0.5 < wanted < self._halvings + 1 and self._lens.contains(pixel):
            self._begin(sight.frame.image, pixel, int(wanted))
        return match

    def _wanted_halvings(self, camera: CameraPose) -> float:
        """Grass in the rotor wash moves by a centimetre or so, which would break a track of finer detail."""
        pixel_m = math.dist(self.spot.position_ned_m, camera.position_ned_m) / self._lens.focal_px
        factor = min(
            COARSEST_PIXEL_M / max(pixel_m, 1e-6), min(self._lens.width, self._lens.height) / LEAST_SIDE_PX
        )
        return math.log2(max(factor, 1.0))

    def _begin(self, image: Image, pixel: Array, halvings: int) -> None:
        self._halvings, grey = halvings, _halved(image, halvings)
        x, y = np.clip(pixel / 2**halvings, 0, np.subtract(grey.shape[::-1], 1)).tolist()
        # A tracker that went with a walker or a shadow would carry the aircraft's position along with it.
        sizes_px = self._settings.template_px, self._settings.search_px
        self._tracker = Tracker(grey, x, y, *sizes_px, flat_ground=True)

    def _expect(self, camera: CameraPose) -> tuple[Array, Array]:
        """The spot's pixel, and the 2x2 that takes small steps on level ground there into the image."""
        pixels = pixel_of(self._lens, camera, self.spot.position_ned_m + STEPS_M)
        return pixels[0], (pixels[1:] - pixels[0]).T

    def camera_ne_m(self, match: Match, camera: CameraPose) -> Array | None:
        """Takes the camera's attitude and its down as given."""
        reach = reach_level(self._lens, (match.x, match.y), camera, self.spot.position_ned_m[2])
        return None if reach is None else (self.spot.position_ned_m - reach)[:2]


def _halved(image: Image, times: int) -> Image:
    grey = as_grey(image)
    for _ in range(times):
        grey = cv2.pyrDown(grey)
    return grey


def pixel_of(lens: Lens, camera: CameraPose, point_ned_m: Array) -> Array:
    return lens.project((point_ned_m - camera.position_ned_m) @ camera.ned_from_camera)


def reach_level(
    lens: Lens, pixel: Array | tuple[float, float], camera: CameraPose, down_m: float
) -> Array | None:
    """From the camera to where a pixel's ray meets level ground."""
    ray = camera.ned_from_camera @ lens.unproject(np.asarray(pixel))
    height_m = down_m - camera.position_ned_m[2]
    return ray * (height_m / ray[2]) if ray[2] >= LEAST_DIP and height_m >= LEAST_HEIGHT_M else None
