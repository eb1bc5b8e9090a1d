"""Straight passes over markers, worked out with SciPy and a pinhole, apart from the product's geometry."""

from dataclasses import dataclass, field

import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

from payload.geometry.lens import Lens
from payload.pipeline import Assets, Pipeline
from payload.records.frame import Blob, Frame
from payload.records.telemetry import Attitude, Position
from payload.settings import Settings

WIDTH, HEIGHT, FOCAL_PX = 1280, 960, 1100.0
LENS = Lens.ideal(WIDTH, HEIGHT, 2 * np.arctan(WIDTH / 2 / FOCAL_PX))
BOOT_S = 500.0


class Wander:
    def __init__(self, rng, sigma, correlation_s):
        self.rng, self.sigma, self.correlation_s = rng, np.array(sigma, float), correlation_s
        self.value = rng.normal(size=self.sigma.shape) * self.sigma

    def after(self, elapsed_s):
        kept = np.exp(-elapsed_s / self.correlation_s)
        self.value = kept * self.value + np.sqrt(1 - kept**2) * self.sigma * self.rng.normal(
            size=self.sigma.shape
        )
        return self.value


@dataclass
class Survey:
    markers: list = field(default_factory=lambda: [(0.0, 0.0)])  # north, east, then any velocity at time 0
    headings_deg: tuple = (0, 120)
    origin: tuple = (47.0, 8.0, 400.0)
    settings: dict = field(default_factory=dict)
    seed: int = 0
    height_m: float = 80.0
    speed_m_s: float = 18.0
    rate_hz: float = 10.0
    half_pass_s: float = 4.0
    pass_every_s: float = 30.0
    position_delay_s: float = 0.0
    mount_error_deg: tuple = (0, 0, 0)
    height_error_m: float = 0.0
    gps_m: float = 0.0
    attitude_deg: tuple = (0, 0, 0)
    jitter_s: float = 0.0
    rocking_deg: float = 0.0
    readout_s: float = 0.0
    false_per_frame: float = 0.0
    extra_blobs: tuple = ()
    terrain: object = None
    ground_m: float = 0.0  # the markers' height above home
    more_telemetry: object = None
    known: tuple = ()

    def marker_at(self, index, t_s):
        north, east, *velocity = self.markers[index]
        return np.array([north, east]) + t_s * np.array(velocity or (0, 0))

    def error_ne_m(self, target, index=0):
        east, north, _ = pymap3d.geodetic2enu(target.lat_deg, target.lon_deg, self.origin[2], *self.origin)
        return np.array([north, east]) - self.marker_at(index, target.last_seen_s)

    def chi2(self, target, index=0):
        error = self.error_ne_m(target, index)
        return error @ np.linalg.solve(target.covariance_ne_m2, error)

    def _pose(self, number, since_s):
        heading = np.radians(self.headings_deg[number])
        velocity = self.speed_m_s * np.array([np.cos(heading), np.sin(heading), 0])
        centre = self._centres[number]
        rocking = np.radians(self.rocking_deg) * np.array([np.sin(2 * since_s), 0.3 * np.sin(3 * since_s)])
        return (
            np.array([*centre, -self.height_m]) + velocity * since_s,
            velocity,
            np.array([*rocking, heading]),
        )

    def _pixels(self, number, since_s):
        position, _, angles = self._pose(number, since_s)
        camera = Rotation.from_euler("xyz", angles) * Rotation.from_euler("xyz", self.mount_error_deg, True)
        t_s = number * self.pass_every_s + since_s
        places = [(*self.marker_at(index, t_s), -self.ground_m) for index in range(len(self.markers))]
        forward, right, down = camera.inv().apply(places - position).T
        return np.column_stack([right, -forward]) * FOCAL_PX / down[:, None] + (
            (WIDTH - 1) / 2,
            (HEIGHT - 1) / 2,
        )

    def _blobs(self, number, since_s, rng):
        for index, (column, row) in enumerate(self._pixels(number, since_s) if self.markers else ()):
            for _ in range(2 if self.readout_s else 0):
                column, row = self._pixels(number, since_s + self.readout_s * row / HEIGHT)[index]
            if 0 < column < WIDTH and 0 < row < HEIGHT:
                yield blob(*rng.normal((column, row), 0.3))
        for _ in range(rng.poisson(self.false_per_frame)):
            yield blob(rng.uniform(0, WIDTH), rng.uniform(0, HEIGHT))
        yield from self.extra_blobs

    def _telemetry(self, t_s, number, since_s, gps_m, attitude_rad):
        position, velocity, _ = self._pose(number, since_s - self.position_delay_s)
        north, east, down = position + gps_m
        lat, lon, _ = pymap3d.enu2geodetic(east, north, 0, *self.origin)
        height = float(-down + self.height_error_m)
        angles = self._pose(number, since_s)[2] + attitude_rad
        # Headings are from true north where the aircraft is, which near a pole is not the origin's north.
        further = pymap3d.geodetic2enu(lat + 1e-5, lon, self.origin[2], *self.origin)
        turned = np.arctan2(further[0] - east, further[1] - north)
        velocity = Rotation.from_euler("z", -turned).apply(velocity)
        return [
            Attitude(t_s, t_s + BOOT_S, angles[0], angles[1], angles[2] - turned),
            Position(
                t_s, t_s + BOOT_S, float(lat), float(lon), self.origin[2] + height, height, tuple(velocity)
            ),
            *(self.more_telemetry(t_s) if self.more_telemetry else ()),
        ]

    def fly(self):
        """Returns the confirmed targets, and keeps the pipeline and its results."""
        rng = np.random.default_rng(self.seed)
        self._centres = [
            np.mean(
                [self.marker_at(i, n * self.pass_every_s) for i in range(len(self.markers))] or [(0, 0)], 0
            )
            for n in range(len(self.headings_deg))
        ]
        self.pipeline = Pipeline(Settings(**self.settings), Assets(LENS, self.terrain))
        self.pipeline.restore(self.known)
        gps, attitude = Wander(rng, [self.gps_m] * 3, 60), Wander(rng, np.radians(self.attitude_deg), 5)
        self.results, last_s = [], -self.half_pass_s
        for number in range(len(self.headings_deg)):
            for since_s in np.arange(-self.half_pass_s, self.half_pass_s, 1 / self.rate_hz).tolist():
                t_s = number * self.pass_every_s + since_s
                telemetry = self._telemetry(
                    t_s, number, since_s, gps.after(t_s - last_s), attitude.after(t_s - last_s)
                )
                blobs = tuple(self._blobs(number, since_s + rng.normal() * self.jitter_s, rng))
                frame = Frame(len(self.results), t_s, None, self.readout_s, blobs=blobs)
                self.results.append(self.pipeline.step(t_s, frame, telemetry))
                last_s = t_s
        self.results.append(self.pipeline.finish(last_s))
        return [target for target in self.pipeline.targets() if target.confirmed]


def blob(x, y, side_px=20.0, colour="red"):
    return Blob(colour, float(x), float(y), side_px**2, side_px, side_px)
