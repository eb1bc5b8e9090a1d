"""A photo laid on the ground with north at its top, mirrored beyond its edges and filtered by distance."""

import math

import cv2
import numpy as np

from payload.errors import InputError
from payload.jit import kernel
from payload.records.arrays import Array, Image, Vec2
from payload.sim.world.materials import DISPLAY_GAMMA
from payload.sim.world.packets import RAYS, f32

MAX_PHOTO_PIXELS = 50_000_000
WHITE = 65535  # texels are linear light in 16 bits, so that filtering conserves it
LEVEL = np.dtype([(name, np.int64) for name in ("start", "rows", "columns")], align=True)


class GroundPhoto:
    def __init__(self, image: Image, m_per_px: float, centre_ne_m: Vec2 = (0.0, 0.0)) -> None:
        if image.dtype != np.uint8 or image.shape[2:] not in ((), (3,)) or image.ndim < 2 or not image.size:
            raise InputError(f"a ground photo must be 8-bit grey or BGR, not {image.dtype} {image.shape}")
        if not (m_per_px >= 1e-6 and math.isfinite(m_per_px + sum(centre_ne_m))):
            raise InputError(
                f"a ground photo needs a finite place and pixels of 1e-6 m or more, not {m_per_px}"
            )
        check_photo_size(image.shape[0] * image.shape[1])
        linear = np.rint(WHITE * np.linspace(0, 1, 256) ** DISPLAY_GAMMA).astype(np.uint16)
        levels: list[Array] = [linear[image if image.ndim == 3 else np.dstack([image] * 3)]]
        while len(levels) < 2 or max(levels[-1].shape[:2]) > 1:
            rows, columns = levels[-1].shape[:2]
            halved = ((columns + 1) // 2, (rows + 1) // 2)
            levels.append(cv2.resize(levels[-1], halved, interpolation=cv2.INTER_AREA))
        starts = np.cumsum([0] + [3 * (level.shape[0] + 2) * (level.shape[1] + 2) for level in levels])
        self._levels = np.array([(starts[i], *level.shape[:2]) for i, level in enumerate(levels)], LEVEL)
        self._texels = np.concatenate(
            [cv2.copyMakeBorder(level, 1, 1, 1, 1, cv2.BORDER_REPLICATE).ravel() for level in levels]
        )
        self._m_per_px = float(m_per_px)
        self._centre = np.array([*centre_ne_m, 0.0])

    def paint(self, packets: Array, anchor: Array) -> None:
        _paint_photo(packets, anchor - self._centre, self._texels, self._levels, self._m_per_px)


def check_photo_size(pixels: int) -> None:
    if pixels > MAX_PHOTO_PIXELS:
        raise InputError(f"the ground photo has {pixels:,} pixels; the limit is {MAX_PHOTO_PIXELS:,}")


@kernel(fastmath=True)
def _paint_photo(packets: Array, anchor: Array, texels: Array, levels: Array, m_per_px: float) -> None:
    """Blend the two levels whose texels are nearest in size to the ray's footprint."""
    per_height, per_width = 1 / (m_per_px * levels[0].rows), 1 / (m_per_px * levels[0].columns)
    per_m, coarsest = f32(1 / m_per_px), f32(len(levels) - 1.001)
    for i in range(len(packets)):
        chart, colour, footprint_m = packets[i].chart, packets[i].colour, packets[i].footprint_m
        for k in range(RAYS):
            down = 0.5 - (anchor[0] + chart[0, k]) * per_height
            right = 0.5 + (anchor[1] + chart[1, k]) * per_width
            down, right = abs(down - 2 * np.rint(down / 2)), abs(right - 2 * np.rint(right / 2))
            # A float's bits are its base-2 logarithm, straight between whole powers.
            depth = f32(f32(footprint_m[k] * per_m).view(np.int32)) * f32(2.0**-23) - f32(127)
            depth = min(max(depth, f32(0)), coarsest)
            blue = green = red = f32(0)
            for index in range(int(depth), math.ceil(depth) + 1):
                level, share = levels[index], (f32(1) - abs(depth - f32(index))) * f32(1 / WHITE)
                y, x = down * level.rows + 0.5, right * level.columns + 0.5
                v, u = f32(y - int(y)), f32(x - int(x))
                for row in range(2):
                    at = level.start + 3 * ((int(y) + row) * (level.columns + 2) + int(x))
                    weight = share * (v if row else f32(1) - v)
                    second = weight * u
                    first = weight - second
                    blue += first * texels[np.uint64(at)] + second * texels[np.uint64(at + 3)]
                    green += first * texels[np.uint64(at + 1)] + second * texels[np.uint64(at + 4)]
                    red += first * texels[np.uint64(at + 2)] + second * texels[np.uint64(at + 5)]
            colour[0, k], colour[1, k], colour[2, k] = blue, green, red
