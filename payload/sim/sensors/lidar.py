"""A pulsed LIDAR, as a rangefinder and as a scanner.

The beam is a bundle of rays from a virtual focus r / tan(divergence / 2) behind the aperture of radius r.
Each ray returns P ρ cos(incidence) A / (π R²) of its share of the power P to a receiver of area A. The
waveform is those returns in order of time, smeared by the pulse, and the ranges are taken from it alone.
"""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field, model_validator

from payload.geometry.pose import CameraPose
from payload.jit import kernel
from payload.records.arrays import Array
from payload.settings.section import Section
from payload.sim.world import Scene
from payload.sim.world.packets import RAYS, f32, new_packets, require_sane

RANGE_M_PER_NS = 0.299792458 / 2
FWHM_SIGMAS = 2 * math.sqrt(2 * math.log(2))
PULSE_SIGMAS = 5  # the pulse is cut off this far from its middle
VALLEY = 0.5  # two echoes are told apart when the signal between them falls to this share of the first
PACKETS_AT_ONCE = 40
MAX_BINS = 200_000


class LidarModel(Section):
    divergence_mrad: float = Field(
        10.0,
        ge=0,
        le=500,
        description="The beam's full angle. The default is Goodin's: 8.5 cm across at 6 m, and 88 cm at 86 "
        "m.",
    )
    exit_diameter_m: float = Field(0.025, ge=0, le=1, description="The beam's width at the aperture.")
    rays: int = Field(
        RAYS,
        ge=RAYS,
        le=256 * RAYS,
        multiple_of=RAYS,
        description="Rays in a beam, as a multiple of 256. Foliage at long range needs thousands.",
    )
    peak_power_w: float = Field(10.0, gt=0, le=1e9, description="The pulse's peak power.")
    pulse_ns: float = Field(
        4.0,
        ge=0.1,
        le=100,
        description="The pulse's width at half height. At the default, surfaces under about a metre apart "
        "merge.",
    )
    receiver_area_m2: float = Field(3e-4, gt=0, le=1, description="The receiver's area.")
    resolution_ns: float = Field(0.5, ge=0.01, le=100, description="The waveform's time step.")
    threshold_w: float = Field(
        3e-9,
        gt=0,
        description="The least power that counts as an echo. Dark, slanted or distant ground gives none.",
    )
    min_range_m: float = Field(0.05, gt=0, description="The least range.")
    max_range_m: float = Field(120.0, gt=0, le=10_000, description="The greatest range.")
    range_noise_m: float = Field(0.01, ge=0, description="Noise added to each pulse's ranges.")
    scan_fov_deg: tuple[float, float] = Field(
        (60.0, 60.0), description="A scan's field of view, across and down."
    )
    scan_beams: tuple[int, int] = Field(
        (96, 96), description="A scan's beams, across and down, evenly spaced in angle."
    )

    @model_validator(mode="after")
    def _consistent(self) -> "LidarModel":
        if self.min_range_m >= self.max_range_m:
            raise ValueError("min_range_m must be below max_range_m")
        if self.max_range_m / RANGE_M_PER_NS / self.resolution_ns > MAX_BINS:
            raise ValueError(f"max_range_m at this resolution_ns needs more than {MAX_BINS:,} time bins")
        if not all(0 <= fov <= 360 for fov in self.scan_fov_deg):
            raise ValueError("scan_fov_deg must be from 0 to 360")
        if not all(1 <= beams <= 2048 for beams in self.scan_beams):
            raise ValueError("scan_beams must be from 1 to 2048 each way")
        return self

    def spot_diameter_m(self, range_m: float) -> float:
        """Where the intensity has fallen to 1/e², and the beam ends."""
        return self.exit_diameter_m + 2 * range_m * math.tan(self.divergence_mrad / 2000)


@dataclass(frozen=True, slots=True)
class Echo:
    first_m: float
    last_m: float


class Lidar:
    def __init__(self, model: LidarModel, rng: np.random.Generator) -> None:
        self.model, self._rng = model, rng
        self._bin_m = model.resolution_ns * RANGE_M_PER_NS
        sigma_bins = model.pulse_ns / FWHM_SIGMAS / model.resolution_ns
        self._margin = math.ceil(PULSE_SIGMAS * sigma_bins)
        offsets = np.arange(-self._margin, self._margin + 1)
        gain = model.peak_power_w * model.receiver_area_m2 / math.pi / model.rays
        self._pulse = gain * np.exp(-0.5 * (offsets / sigma_bins) ** 2)
        bins = math.ceil(model.max_range_m / self._bin_m) + 2 + 2 * self._margin
        self.bin_ranges_m = (np.arange(bins) - self._margin) * self._bin_m
        self._pattern = _beam_pattern(model.rays)
        self._beams_at_once = max(PACKETS_AT_ONCE // len(self._pattern), 1)
        self._packets = new_packets(self._beams_at_once * len(self._pattern))
        self._exit_radius_m = model.exit_diameter_m / 2
        self._spread = (model.spot_diameter_m(1.0) - model.exit_diameter_m) / 2

    def waveform_w(
        self, scene: Scene, position_ned_m: Array, direction_ned: Array, t_s: float = 0.0
    ) -> Array:
        """The power received from one pulse at each of `bin_ranges_m`."""
        return self._fire(scene, position_ned_m, np.array([direction_ned], float), t_s)[0]

    def measure(
        self, scene: Scene, position_ned_m: Array, direction_ned: Array, t_s: float = 0.0
    ) -> Echo | None:
        """One pulse's nearest and farthest echo, or None if nothing passes the threshold."""
        first_m, last_m = self._ranges_m(self.waveform_w(scene, position_ned_m, direction_ned, t_s)[None])[0]
        return None if math.isnan(first_m) else Echo(float(first_m), float(last_m))

    def scan(self, scene: Scene, pose: CameraPose, last: bool = False) -> Array:
        """N x 3 NED offsets from the sensor to each beam's first echo, or last. Silent beams are left out."""
        across, down = (
            np.radians(fov) * ((np.arange(beams) + 0.5) / beams - 0.5)
            for fov, beams in zip(self.model.scan_fov_deg, self.model.scan_beams, strict=True)
        )
        across, down = (angles.ravel() for angles in np.meshgrid(across, down))
        in_sensor = np.column_stack(
            [np.sin(across) * np.cos(down), np.sin(down), np.cos(across) * np.cos(down)]
        )
        directions = in_sensor @ pose.ned_from_camera.T
        batches = np.array_split(directions, math.ceil(len(directions) / self._beams_at_once))
        ranges_m = np.concatenate(
            [self._ranges_m(self._fire(scene, pose.position_ned_m, b)) for b in batches]
        )
        heard = ~np.isnan(ranges_m[:, 0])
        return directions[heard] * ranges_m[heard, int(last), None]

    def _fire(self, scene: Scene, position_ned_m: Array, directions: Array, t_s: float = 0.0) -> Array:
        require_sane(position_ned_m, directions)
        if not directions[0].any():
            raise ValueError("the LIDAR's direction must not be zero")
        model, view = self.model, scene.view(position_ned_m, t_s)
        packets = self._packets[: len(directions) * len(self._pattern)]
        _aim_beams(directions, self._pattern, self._exit_radius_m, self._spread, packets)
        scene.cast(packets, view.anchor_ned_m, t_s)
        scene.paint(packets, view)
        returns, waveforms = np.zeros((2, len(directions), len(self.bin_ranges_m)))
        _receive(packets, model.min_range_m, model.max_range_m, self._bin_m, self._pulse, returns, waveforms)
        return waveforms

    def _ranges_m(self, waveforms: Array) -> Array:
        ranges_m = np.full((len(waveforms), 2), np.nan)
        _find_echoes(waveforms, self.bin_ranges_m, self.model.threshold_w, ranges_m)
        return np.maximum(ranges_m + self._rng.normal(0, self.model.range_noise_m, (len(waveforms), 1)), 0)


def _beam_pattern(rays: int) -> Array:
    """Packets x 2 x RAYS places in the unit disc, as dense as exp(-2 r²), so all rays have equal power."""
    index = np.arange(rays)
    radius = np.sqrt(-np.log1p((index + 0.5) / rays * math.expm1(-2)) / 2)
    angle = math.pi * (3 - math.sqrt(5)) * index
    places = np.array([radius * np.cos(angle), radius * np.sin(angle)])
    return np.ascontiguousarray(places.reshape(2, -1, RAYS).transpose(1, 0, 2), f32)


@kernel(fastmath=True)
def _aim_beams(
    directions: Array, pattern: Array, exit_radius_m: float, spread: float, packets: Array
) -> None:
    for i in range(len(packets)):
        beam, part = i // len(pattern), i % len(pattern)
        n, e, d = directions[beam, 0], directions[beam, 1], directions[beam, 2]
        length = math.sqrt(n * n + e * e + d * d)
        n, e, d = n / length, e / length, d / length
        sign = math.copysign(1.0, d)  # two axes across the beam, with no direction at which they fail
        a = -1 / (sign + d)
        first, second = (1 + sign * n * n * a, sign * n * e * a, -sign * n), (n * e * a, sign + e * e * a, -e)
        packet = packets[i]
        for axis in range(3):
            along, u, v = f32((n, e, d)[axis]), f32(first[axis]), f32(second[axis])
            for k in range(RAYS):
                x, y = pattern[part, 0, k], pattern[part, 1, k]
                norm = math.sqrt(f32(1) + f32(spread * spread) * (x * x + y * y))
                packet.origin[axis, k] = f32(exit_radius_m) * (x * u + y * v)
                packet.direction[axis, k] = (along + f32(spread) * (x * u + y * v)) / norm
                packet.width_rad[k] = f32(2 * spread / math.sqrt(RAYS * len(pattern)))


@kernel(fastmath=True)
def _receive(
    packets: Array, min_m: float, max_m: float, bin_m: float, pulse: Array, returns: Array, waveforms: Array
) -> None:
    for i in range(len(packets)):
        packet, beam = packets[i], i * len(returns) // len(packets)
        for k in range(RAYS):
            range_m = packet.distance[k]
            if min_m <= range_m <= max_m:
                facing = reflectance = 0.0
                for axis in range(3):
                    facing -= packet.normal[axis, k] * packet.direction[axis, k]
                    reflectance += packet.colour[axis, k] / 3
                power, place = reflectance * facing / (range_m * range_m), range_m / bin_m
                returns[beam, int(place)] += power * (1 - (place - int(place)))
                returns[beam, int(place) + 1] += power * (place - int(place))
    for beam in range(len(returns)):
        for i in range(returns.shape[1]):
            if returns[beam, i] > 0:
                for j in range(len(pulse)):
                    waveforms[beam, i + j] += returns[beam, i] * pulse[j]


@kernel
def _find_echoes(waveforms: Array, bin_ranges_m: Array, threshold_w: float, ranges_m: Array) -> None:
    """An echo is a run above the threshold, cut at deep valleys. Its range is the centroid of its excess."""
    for beam in range(len(waveforms)):
        total = moment = peak = previous = 0.0
        for i in range(waveforms.shape[1] + 1):
            power = waveforms[beam, i] if i < waveforms.shape[1] else 0.0
            if total > 0 and (power <= threshold_w or previous < min(VALLEY * peak, power)):
                ranges_m[beam, 1] = moment / total
                if math.isnan(ranges_m[beam, 0]):
                    ranges_m[beam, 0] = moment / total
                total = moment = peak = 0.0
            if power > threshold_w:
                total += power - threshold_w
                moment += (power - threshold_w) * bin_ranges_m[i]
                peak = max(peak, power)
            previous = power
