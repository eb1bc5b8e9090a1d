"""A small ray caster that shares nothing with the simulator, so the two cannot share a mistake."""

import functools
import math
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from payload.geometry.lens import Lens, StereoRig
from payload.geometry.rotations import body_from_camera, from_euler, from_rotation_vector
from payload.records.frame import Frame

RIG = StereoRig.rectified(Lens.ideal(640, 480, math.radians(60)), 1.0)
TILE = 1024


@functools.cache
def texture(seed=0, finest=1.0, contrast=35.0):
    """Seamless noise whose spectrum falls off like the ground's, down to `finest` texels."""
    frequency = np.hypot(np.fft.fftfreq(TILE)[:, None], np.fft.rfftfreq(TILE))
    spectrum = np.fft.rfft2(np.random.default_rng(seed).normal(size=(TILE, TILE)))
    spectrum *= np.exp(-2 * (math.pi * finest * frequency) ** 2) / (frequency + 0.02)
    noise = np.fft.irfft2(spectrum)
    return (120 + contrast * noise / noise.std()).astype(np.float32)


def looking(tilt_deg=0.0, attitude_deg=(0, 0, 0)):
    return from_euler(*np.radians(attitude_deg)) @ body_from_camera((0, tilt_deg - 90, 0))


def flexed(pitch_deg, toe_in_deg, twist_deg):
    return replace(RIG, right_from_left=from_rotation_vector(np.radians((pitch_deg, toe_in_deg, twist_deg))))


def echo(height_m, ned_from_camera):
    """Of a rangefinder that points straight down."""
    return np.array([0.0, 0.0, height_m]) @ ned_from_camera


def lattice(spacing_m, width_m, height_m, reach_m=9.0, clearing=None):
    """Boxes as (north, east, width, height). `clearing` is (north, east, radius)."""
    steps = np.arange(-reach_m, reach_m + 0.01, spacing_m)
    boxes = [(north, east, width_m, height_m) for north in steps for east in steps]
    return [box for box in boxes if clearing is None or gap_m(box, *clearing[:2]) >= clearing[2]]


def gap_m(box, north_m, east_m):
    return math.hypot(*np.maximum(np.abs([box[0] - north_m, box[1] - east_m]) - box[2] / 2, 0))


@dataclass
class World:
    """Ground rising to the north from the origin, with boxes textured like it."""

    boxes: list = field(default_factory=list)
    slope_deg: float = 0.0
    blank: tuple | None = None  # north, east, radius
    pattern: np.ndarray = field(default_factory=texture)
    texel_m: float = 0.02
    box_grey: float | None = None  # paints the boxes flat

    def cast(self, lens, origin, ned_from_camera):
        """The point that each pixel sees."""
        pixels = np.stack(np.meshgrid(np.arange(lens.width), np.arange(lens.height)), axis=-1)
        rays, rise = lens.unproject(pixels) @ ned_from_camera.T, math.tan(math.radians(self.slope_deg))
        reach = -(origin[2] + rise * origin[0]) / (rays[..., 2] + rise * rays[..., 0])
        reach[~(reach > 0)] = 1e4
        for north, east, width, height in self.boxes:
            low = np.array([north - width / 2, east - width / 2, -rise * north - height]) - origin
            high = np.array([north + width / 2, east + width / 2, -rise * north + rise * width]) - origin
            corners = np.stack(np.meshgrid(*zip(low, high, strict=True)), axis=-1).reshape(-1, 3)
            outline = lens.project(corners @ ned_from_camera)
            if np.isnan(outline).any() or (outline.min(axis=0) > (lens.width, lens.height)).any():
                continue
            (x0, y0), (x1, y1) = np.clip([outline.min(axis=0) - 2, outline.max(axis=0) + 3], 0, 1e4).astype(
                int
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                near, far = low / rays[y0:y1, x0:x1], high / rays[y0:y1, x0:x1]
            enters, leaves = np.minimum(near, far).max(axis=-1), np.maximum(near, far).min(axis=-1)
            reach[y0:y1, x0:x1] = np.minimum(reach[y0:y1, x0:x1], np.where(enters < leaves, enters, np.inf))
        return origin + reach[..., None] * rays

    def picture(self, lens, origin, ned_from_camera):
        north, east, down = np.moveaxis(self.cast(lens, origin, ned_from_camera), -1, 0)
        above = -down - north * math.tan(math.radians(self.slope_deg))  # so that walls have texture too
        u, v = (
            ((axis + 0.7 * above) / self.texel_m % len(self.pattern)).astype(np.float32)
            for axis in (east, north)
        )
        grey = cv2.remap(self.pattern, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
        if self.box_grey is not None:
            grey[above > 1e-6] = self.box_grey
        if self.blank:
            grey[np.hypot(north - self.blank[0], east - self.blank[1]) < self.blank[2]] = 120
        return grey

    def frame(self, height_m, ned_from_camera, rig=RIG, noise=1.5, gain=0.85, gamma=1.0, seed=0):
        """The right camera is exposed differently from the left."""
        origin, rng = np.array([0.0, 0.0, -height_m]), np.random.default_rng(seed)
        left = self.picture(rig.left, origin, ned_from_camera)
        right_origin = origin + ned_from_camera @ rig.right_in_left_m
        right = self.picture(rig.right, right_origin, ned_from_camera @ rig.right_from_left.T)
        right = 255 * (np.clip(gain * right, 0, 255) / 255) ** gamma
        left, right = (
            np.clip(np.rint(rng.normal(grey, noise)), 0, 255).astype(np.uint8) for grey in (left, right)
        )
        return Frame(0, 0.0, left, right=right, right_exposed_s=0.0)

    def tallest_m(self, north_m, east_m, radius_m=1.5):
        return max((box[3] for box in self.boxes if gap_m(box, north_m, east_m) < radius_m), default=0.0)
