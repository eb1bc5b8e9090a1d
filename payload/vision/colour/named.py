"""The built-in colours, painted into the table afresh for each frame's light."""

import colorsys
import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from payload.jit import inner_kernel, kernel
from payload.records.arrays import Array, Vec3
from payload.settings.detect import SYNONYMS
from payload.vision.colour.cells import CENTRES, SIDE
from payload.vision.colour.light import Light

MIN_CHROMA = 24.0  # grey levels; below this, hue is sensor noise
MAX_LEVEL = 150.0  # brighter ground is snow or concrete, not a longer exposure
GROUND_HUE_MARGIN_DEG = 12.0
GROUND_SATURATION_MARGIN = 0.22
ALWAYS_SATURATED = 0.7  # counts as its colour even when the whole frame has it
WHITE_OVER_GROUND, ALWAYS_WHITE, MAX_WHITE_SATURATION = 1.7, 225.0, 0.25
BLACK_UNDER_GROUND = 0.3
# Lit by the sky alone, a grey surface turns this hue or redder. It is never more saturated than the sky's
# light, nor brighter than this share of the same surface in the sun. A blue tarp in shade is more saturated.
SHADE_FIRST_HUE_DEG, SHADE_MAX_SATURATION, SHADE_UNDER_PALE = 215.0, 0.53, 0.75


@dataclass(frozen=True, slots=True)
class Hue:
    first_deg: float
    last_deg: float
    min_saturation: float
    min_chroma_per_level: float = 0.3  # keeps tinted shadows out, whatever the exposure


HUES = {
    "red": Hue(338, 15, 0.48),
    "orange": Hue(15, 42, 0.58, 0.5),
    "yellow": Hue(42, 70, 0.55, 0.6),
    "green": Hue(80, 165, 0.45),
    "cyan": Hue(165, 195, 0.45),
    "blue": Hue(195, 255, 0.38, 0.45),  # shadows are lit by the blue sky
    "purple": Hue(255, 295, 0.38),
    "pink": Hue(295, 338, 0.35, 0.4),
}


class Bounds(NamedTuple):
    """A colour as inequalities on balanced pixels. Its hues lie between two rays in the opponent plane."""

    first_x: float = 0.0
    first_y: float = 0.0
    last_x: float = 0.0
    last_y: float = 0.0
    min_saturation: float = 0.0
    max_saturation: float = 1.0
    min_chroma: float = 0.0
    min_value: float = 0.0
    max_value: float = math.inf
    shade_x: float = 0.0  # a third ray, past which a dull colour below `shade_value` is only shade
    shade_y: float = 0.0
    shade_value: float = 0.0


def are_neighbours(one: str, other: str) -> bool:
    first, second = (HUES.get(SYNONYMS.get(name, name)) for name in (one, other))
    if first is None or second is None:
        return False
    return first.last_deg == second.first_deg or second.last_deg == first.first_deg


def paint_named(table: Array, label: int, name: str, light: Light) -> None:
    """Give `label` to the unlabelled cells that look like `name` in this light."""
    blue, green, red = map(float, light.gains_bgr)
    _paint(table, label, (blue, green, red), tuple(map(float, _bounds(SYNONYMS.get(name, name), light))))


def _bounds(name: str, light: Light) -> Bounds:
    if name == "white":
        least = min(max(WHITE_OVER_GROUND * light.level, MAX_LEVEL / 2), ALWAYS_WHITE)
        return Bounds(max_saturation=MAX_WHITE_SATURATION, min_value=least)
    if name == "black":
        return Bounds(max_value=BLACK_UNDER_GROUND * light.level)
    hue = HUES[name]
    shade_x, shade_y = _ray(SHADE_FIRST_HUE_DEG)
    return Bounds(
        *_ray(hue.first_deg),
        *_ray(hue.last_deg),
        min_saturation=max(hue.min_saturation, _saturation_above_ground(hue, light)),
        min_chroma=max(MIN_CHROMA, hue.min_chroma_per_level * min(light.level, MAX_LEVEL)),
        shade_x=shade_x,
        shade_y=shade_y,
        shade_value=SHADE_UNDER_PALE * light.pale_level if name == "blue" else 0.0,
    )


@functools.cache
def _ray(hue_deg: float) -> tuple[float, float]:
    red, green, blue = colorsys.hsv_to_rgb(hue_deg / 360, 1, 1)
    return 2 * red - green - blue, green - blue


def _saturation_above_ground(hue: Hue, light: Light) -> float:
    """On red soil or green grass, a marker of that hue has to be the stronger colour."""
    blue, green, red = (level * gain for level, gain in zip(light.ground_bgr, light.gains_bgr, strict=True))
    turns, saturation, _ = colorsys.rgb_to_hsv(red, green, blue)
    past_first_deg = (360 * turns - hue.first_deg + GROUND_HUE_MARGIN_DEG) % 360
    if past_first_deg > (hue.last_deg - hue.first_deg) % 360 + 2 * GROUND_HUE_MARGIN_DEG:
        return 0.0
    return min(saturation + GROUND_SATURATION_MARGIN, ALWAYS_SATURATED)


@inner_kernel
def _balanced(level: int, gain: float, gains: Vec3) -> Any:
    """Clipped channels are equal, whatever the cast."""
    return np.float32(gain if level < SIDE - 1 else max(gains[0], gains[1], gains[2])) * CENTRES[level]


@kernel
def _paint(table: Array, label: int, gains: Vec3, bounds: tuple[float, ...]) -> None:
    f = np.float32
    first_x, first_y, last_x, last_y = f(bounds[0]), f(bounds[1]), f(bounds[2]), f(bounds[3])
    min_saturation, max_saturation, min_chroma = f(bounds[4]), f(bounds[5]), f(bounds[6])
    min_value, max_value = f(bounds[7]), f(bounds[8])
    shade_x, shade_y, shade_value = f(bounds[9]), f(bounds[10]), f(bounds[11])
    greens, reds = np.empty(SIDE**2, np.float32), np.empty(SIDE**2, np.float32)
    for cell in range(SIDE**2):
        greens[cell], reds[cell] = (
            _balanced(cell // SIDE, gains[1], gains),
            _balanced(cell % SIDE, gains[2], gains),
        )
    for plane in range(SIDE):
        blue = _balanced(plane, gains[0], gains)
        cells = table[plane * SIDE**2 : (plane + 1) * SIDE**2]
        for cell in range(len(cells)):  # free of branches, so that it compiles to vector code
            green, red = greens[cell], reds[cell]
            value = max(blue, green, red)
            chroma = value - min(blue, green, red)
            x, y = red + red - green - blue, green - blue
            inside = (first_x * y >= first_y * x) & (last_x * y <= last_y * x)
            inside &= (chroma >= min_saturation * value) & (chroma <= max_saturation * value)
            inside &= (chroma >= min_chroma) & (value >= min_value) & (value <= max_value)
            is_vivid = chroma >= f(SHADE_MAX_SATURATION) * value
            inside &= is_vivid | (value >= shade_value) | (shade_x * y < shade_y * x)
            cells[cell] |= np.uint8(label) * (inside & (cells[cell] == 0))
