"""What each surface gives off: reflectance in three visible bands, or its own heat."""

from dataclasses import dataclass

import numpy as np

from payload.jit import kernel
from payload.records.arrays import Array
from payload.sim.world.description import NAMED_RGB, Colour, SceneSettings, Solid
from payload.sim.world.packets import FIRST_SOLID, RAYS, f32
from payload.sim.world.people import parts_of

DISPLAY_GAMMA = 2.2  # of the colours in settings and photos
SKY_RGB = (190, 200, 212)  # hazy, so that no colour detector takes it for a marker
DRY_TINT_BGR = (0.04, 0.0, 0.2)  # how dry ground differs from the mean, as a share of it

SECOND_RADIATION_UM_K = 14388.0
THERMAL_UM = 10.0
ZERO_CELSIUS_K = 273.15
THERMAL_WHITE_C = 60.0  # has a radiance of 1
THERMAL_SKY_C = -30.0
THERMAL_CONTRAST = 0.08  # emissivity varies far less than visible reflectance


@dataclass(frozen=True, eq=False)
class Palette:
    ground: Array  # blue, green, red, contrast, then the tint of dry ground
    solids: Array  # a row each: blue, green, red, contrast; a negative contrast keeps the ground's texture
    decals: Array  # patches, then markers
    sky: Array


def planck(wavelength_um: float | Array, temperature_k: float) -> Array:
    """A black body's spectral radiance, up to a constant factor."""
    return wavelength_um**-5.0 / np.expm1(SECOND_RADIATION_UM_K / (wavelength_um * temperature_k))


def reflectance(colour: Colour) -> Array:
    """Linear blue, green and red."""
    rgb = NAMED_RGB[colour] if isinstance(colour, str) else colour
    return (np.array(rgb[::-1]) / 255) ** DISPLAY_GAMMA


def glow(temperature_c: float) -> Array:
    white = planck(THERMAL_UM, THERMAL_WHITE_C + ZERO_CELSIUS_K)
    return np.full(3, planck(THERMAL_UM, temperature_c + ZERO_CELSIUS_K) / white)


def solids_of(settings: SceneSettings) -> list[Solid]:
    """In the order of their surface numbers."""
    return [*settings.boxes, *settings.meshes, *parts_of(settings.people, 0.0)]


def visible_palette(settings: SceneSettings) -> Palette:
    ground = reflectance(settings.ground.colour)
    solids = [
        (0, 0, 0, -1) if solid.colour is None else (*reflectance(solid.colour), solid.contrast)
        for solid in solids_of(settings)
    ]
    decals = [ground] * len(settings.patches) + [reflectance(marker.colour) for marker in settings.markers]
    return Palette(
        np.array([*ground, settings.ground.contrast, *DRY_TINT_BGR], f32),
        np.array(solids, f32).reshape(-1, 4),
        np.array(decals, f32).reshape(-1, 3),
        (settings.sun.light * reflectance(SKY_RGB)).astype(f32),
    )


def thermal_palette(settings: SceneSettings) -> Palette:
    ground = glow(settings.ground.temperature_c)
    solids = [
        (0, 0, 0, -1) if solid.temperature_c is None else (*glow(solid.temperature_c), 0)
        for solid in solids_of(settings)
    ]
    markers = [ground if m.temperature_c is None else glow(m.temperature_c) for m in settings.markers]
    return Palette(
        np.array([*ground, THERMAL_CONTRAST * settings.ground.contrast, 0, 0, 0], f32),
        np.array(solids, f32).reshape(-1, 4),
        np.array([ground] * len(settings.patches) + markers, f32).reshape(-1, 3),
        glow(THERMAL_SKY_C).astype(f32),
    )


@kernel(fastmath=True)
def _brightness(grain: np.float32) -> np.float32:
    """Close to exp(grain), so that dark ground keeps its texture instead of clipping to black."""
    root = f32(1) + f32(0.25) * grain
    return (root * root) * (root * root)


@kernel(fastmath=True)
def paint_ground(packets: Array, ground: Array) -> None:
    for i in range(len(packets)):
        grain, colour = packets[i].grain, packets[i].colour
        for band in range(3):
            mean, contrast, tint = ground[band], ground[3], ground[4 + band]
            for k in range(RAYS):
                dryness = min(max(contrast * grain[1, k], f32(-1)), f32(1))
                brightness = _brightness(contrast * grain[0, k])
                colour[band, k] = mean * brightness * (f32(1) + tint * dryness)


@kernel(fastmath=True)
def paint_solids(packets: Array, solids: Array) -> None:
    for i in range(len(packets)):
        surface, grain, colour = packets[i].surface, packets[i].grain, packets[i].colour
        for k in range(RAYS):
            solid = surface[k] - FIRST_SOLID
            if solid >= 0 and solids[solid, 3] >= 0:
                brightness = _brightness(solids[solid, 3] * grain[0, k])
                for band in range(3):
                    colour[band, k] = brightness * solids[solid, band]
