"""The blobs that a detector would find, by projecting the markers instead of drawing the scene."""

import math

import numpy as np

from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.records.arrays import Array
from payload.records.frame import Blob
from payload.settings.detect import RARE, SYNONYMS, DetectSettings
from payload.sim.aircraft.noise import stream
from payload.sim.scenario import Scenario
from payload.sim.world import Marker, Scene

CORNERS = np.array([[0.0, 0.0], [0.5, 0.5], [0.5, -0.5], [-0.5, -0.5], [-0.5, 0.5]])  # and first the centre
FALSE_SIZE_M = 2.0  # at most; false sightings are of a size that the payload accepts
# Deviations of the log odds that a spot on a marker shows through foliage.
COVER_BETWEEN_MARKERS, COVER_PER_SLOPE_OF_VIEW, COVER_BETWEEN_FRAMES = 2.0, 2.0, 0.3


class BlobProjector:
    """Only `errors.cover` hides a marker here, and only markers with a named colour are found."""

    def __init__(self, scenario: Scenario, detect: DetectSettings, lens: Lens, scene: Scene) -> None:
        self._errors, self._min_area_px = scenario.errors, scenario.camera.min_blob_px
        self._lens, self._scene = lens, scene
        self._rng = np.random.default_rng(stream(scenario.seed, "blobs").getrandbits(64))
        self._sought = [SYNONYMS.get(name, name) for name in (*detect.colours, *detect.hsv)]
        self._false_size_m = max(min(FALSE_SIZE_M, 0.8 * detect.max_size_m), 1.2 * detect.min_size_m)
        named = [(marker, self._name(marker)) for marker in scene.settings.markers]
        self._markers = [(marker, name) for marker, name in named if name]
        self._outlines = np.array([_outline(marker) for marker, _ in self._markers]).reshape(
            -1, len(CORNERS), 2
        )
        self._velocities = np.array([marker.velocity_ne_m_s for marker, _ in self._markers]).reshape(-1, 1, 2)
        spreads = (COVER_BETWEEN_MARKERS, COVER_PER_SLOPE_OF_VIEW, COVER_PER_SLOPE_OF_VIEW)
        self._foliage = np.random.default_rng(stream(scenario.seed, "cover").getrandbits(64))
        self._gaps = self._foliage.normal(0.0, spreads, (len(self._markers), 3))

    def _name(self, marker: Marker) -> str | None:
        if not isinstance(marker.colour, str):
            return None
        name = SYNONYMS.get(marker.colour, marker.colour)
        return name if name in self._sought else RARE if RARE in self._sought else None

    def blobs(self, pose: CameraPose, t_s: float) -> tuple[Blob, ...]:
        positions = self._outlines + t_s * self._velocities
        points = np.empty((*positions.shape[:2], 3))
        points[..., :2] = positions
        points[..., 2] = -self._scene.ground_amsl_m(positions[..., 0], positions[..., 1])
        pixels = self._lens.project((points - pose.position_ned_m) @ pose.ned_from_camera)
        inside = self._lens.contains(pixels)
        found: list[Blob | None] = [
            self._unless_covered(
                self._blob(*self._markers[index], pixels[index], not inside[index].all()),
                self._gaps[index],
                points[index, 0] - pose.position_ned_m,
            )
            for index in np.flatnonzero(inside[:, 0])
            if not (self._errors.missed_share and self._rng.random() < self._errors.missed_share)
        ]
        if self._errors.false_per_frame and self._sought:
            found += [self._false_blob(pose) for _ in range(self._rng.poisson(self._errors.false_per_frame))]
        return tuple(blob for blob in found if blob and blob.area_px >= self._min_area_px)

    def _unless_covered(self, blob: Blob, gaps: Array, sight_ned_m: Array) -> Blob | None:
        """Each marker has its own foliage, thinner towards one side. Enough pixels must show through it."""
        if not (cover := self._errors.cover):
            return blob
        log_odds = (
            math.log((1 - cover) / cover) + gaps[0] + gaps[1:] @ sight_ned_m[:2] / max(sight_ned_m[2], 1)
        )
        clear = (1 + math.tanh(self._foliage.normal(log_odds, COVER_BETWEEN_FRAMES) / 2)) / 2
        return blob if clear * blob.area_px >= self._min_area_px else None

    def _blob(self, marker: Marker, colour: str, pixels: Array, at_edge: bool) -> Blob:
        centre, first, second, third, fourth = pixels.tolist()
        # A quadrilateral's centroid, from its corners and the crossing of its diagonals.
        x, y = (
            (first[axis] + second[axis] + third[axis] + fourth[axis] - centre[axis]) / 3 for axis in (0, 1)
        )
        ax, ay = ((first[axis] + second[axis] - third[axis] - fourth[axis]) / 2 for axis in (0, 1))
        bx, by = ((first[axis] - second[axis] - third[axis] + fourth[axis]) / 2 for axis in (0, 1))
        area = abs(ax * by - ay * bx)
        mean = (ax * ax + ay * ay + bx * bx + by * by) / 2
        spread = math.sqrt(max(mean * mean - area * area, 0.0))
        length, width = math.sqrt(mean + spread), math.sqrt(max(mean - spread, 0.0))
        if marker.shape == "disc":
            area, length, width = area * math.pi / 4, length * math.sqrt(0.75), width * math.sqrt(0.75)
        if self._errors.pixel_sigma_px:
            x, y = self._rng.normal((x, y), self._errors.pixel_sigma_px).tolist()
        return Blob(colour, x, y, area, length, width, at_edge=at_edge)

    def _false_blob(self, pose: CameraPose) -> Blob | None:
        pixel = self._rng.uniform((0, 0), (self._lens.width - 1, self._lens.height - 1))
        colour = self._sought[self._rng.integers(len(self._sought))]
        north, east, down = pose.position_ned_m.tolist()
        slant = (pose.ned_from_camera @ self._lens.unproject(pixel))[2]
        height_m = -down - float(self._scene.ground_amsl_m(north, east))
        if not (slant > 0 and height_m > 0):
            return None
        side_px = float(self._false_size_m * self._lens.focal_px * slant / height_m)
        return Blob(colour, float(pixel[0]), float(pixel[1]), side_px**2, side_px, side_px)


def _outline(marker: Marker) -> Array:
    cos, sin = math.cos(math.radians(marker.yaw_deg)), math.sin(math.radians(marker.yaw_deg))
    return marker.position_ne_m(0.0) + (CORNERS * marker.size_m) @ np.array([[cos, sin], [-sin, cos]])
