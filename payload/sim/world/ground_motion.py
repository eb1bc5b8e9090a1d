"""Ground whose appearance changes: surfaces that drift or glitter, and grass in the rotor wash.

All of it stays flat. The texture is displaced or brightened, and the geometry is left as it is.
"""

import math
from collections.abc import Sequence

import numpy as np

from payload.jit import kernel
from payload.records.arrays import Array
from payload.sim.world.description import MovingSurface
from payload.sim.world.packets import GROUND, RAYS, f32
from payload.sim.world.texture import MIX, MIX_COLUMN, MIX_ROW, u32

SURFACE = np.dtype(
    [(name, np.float64) for name in ("north_m", "east_m", "north_m_s", "east_m_s")]
    + [(name, f32) for name in ("cos", "sin", "half_length_m", "half_width_m", "glitter")],
    align=True,
)
GLINT_M, GLINTS_A_SECOND, GLINT_REFLECTANCE = 0.08, 20.0, f32(0.8)

WASH_HEIGHT_M = 5.0  # the wash grows from nothing here to its full strength on the ground
WASH_RADIUS_M, WASH_SPREAD = 1.5, 0.5  # its reach on the ground, and the gain per metre of height
RIPPLE_PER_M, RIPPLE_HZ = f32(1 / 0.35), 3.7  # waves that run outwards
FLUTTER_PER_M, FLUTTER_HZ = f32(1 / 0.23), 5.3  # and tufts that swing to and fro
SHEEN_PER_M = f32(4.0)  # bent blades are paler, by 8% for each 2 cm


def surfaces_of(surfaces: Sequence[MovingSurface]) -> Array:
    rows = []
    for each in surfaces:
        turn = math.cos(math.radians(each.yaw_deg)), math.sin(math.radians(each.yaw_deg))
        halves = each.size_m[0] / 2, each.size_m[1] / 2
        rows.append((each.north_m, each.east_m, *each.velocity_ne_m_s, *turn, *halves, each.glitter))
    return np.array(rows, SURFACE)


@kernel(fastmath=True)
def _covers(packet: np.record, k: int, surface: np.record, north: float, east: float) -> bool:
    n, e = packet.point[0, k] - north, packet.point[1, k] - east
    along, across = surface.cos * n + surface.sin * e, surface.cos * e - surface.sin * n
    inside = (abs(along) <= surface.half_length_m) & (abs(across) <= surface.half_width_m)
    return inside & (packet.surface[k] == GROUND)


@kernel(fastmath=True)
def drift(packets: Array, anchor: Array, surfaces: Array, t_s: float) -> None:
    """Read each surface's texture from where it was at time zero."""
    for surface in surfaces:
        north, east = f32(surface.north_m - anchor[0]), f32(surface.east_m - anchor[1])
        moved_n, moved_e = f32(t_s * surface.north_m_s), f32(t_s * surface.east_m_s)
        for i in range(len(packets)):
            packet = packets[i]
            for k in range(RAYS):
                covered = f32(_covers(packet, k, surface, north, east))
                packet.chart[0, k] -= covered * moved_n
                packet.chart[1, k] -= covered * moved_e


@kernel(fastmath=True)
def glitter(packets: Array, anchor: Array, surfaces: Array, t_s: float) -> None:
    """Light a new random share of each surface's facets many times a second.

    Both cameras of a pair see the same glints, so stereo takes them for well-textured level ground.
    """
    moment = u32(u32(t_s * GLINTS_A_SECOND) * MIX)
    per_m, first_row, first_column = f32(1 / GLINT_M), f32(anchor[0] / GLINT_M), f32(anchor[1] / GLINT_M)
    for surface in surfaces:
        north, east = f32(surface.north_m - anchor[0]), f32(surface.east_m - anchor[1])
        lit_below = np.int32(surface.glitter * 2**16)
        for i in range(len(packets) if lit_below else 0):
            packet = packets[i]
            for k in range(RAYS):
                row = u32(np.int32(np.floor(first_row + per_m * packet.point[0, k])))
                column = u32(np.int32(np.floor(first_column + per_m * packet.point[1, k])))
                mixed = u32(u32(u32(row * MIX_ROW) ^ u32(column * MIX_COLUMN) ^ moment) * MIX)
                draw = np.int32(u32(u32(mixed ^ u32(mixed >> 15)) * MIX_ROW) >> 16)
                lit = f32(_covers(packet, k, surface, north, east) & (draw < lit_below))
                for band in range(3):
                    packet.colour[band, k] += lit * (GLINT_REFLECTANCE - packet.colour[band, k])


@kernel(fastmath=True)
def _wave(cycles: float) -> float:
    """Two parabolas that stay within 6% of sin(2 pi cycles), and vectorise as the sine does not."""
    x = f32(2) * (cycles - np.floor(cycles)) - f32(1)
    return f32(-4) * x * (f32(1) - abs(x))


@kernel(fastmath=True)
def blow_grass(packets: Array, sway_m: float, height_m: float, t_s: float) -> Array:
    """Displace the texture round the point below the sensor. Returns the factor on each ray's brightness."""
    sheen = np.empty((len(packets), 1, RAYS), np.float32)
    strength_m = f32(sway_m * max(1 - height_m / WASH_HEIGHT_M, 0.0))
    per_reach = f32(1 / (WASH_RADIUS_M + WASH_SPREAD * max(height_m, 0.0)))
    ripples, flutters = f32(t_s * RIPPLE_HZ % 1), f32(t_s * FLUTTER_HZ % 1)
    for i in range(len(packets)):
        packet = packets[i]
        for k in range(RAYS):
            n, e = packet.point[0, k], packet.point[1, k]
            radius = math.sqrt(n * n + e * e) + f32(1e-3)
            out = radius * per_reach
            ring = max(f32(4) * out * (f32(1) - out), f32(0))  # the air is calm under the hub
            sway = strength_m * ring * f32(packet.surface[k] == GROUND)
            bent = sway * _wave(radius * RIPPLE_PER_M - ripples)
            packet.chart[0, k] += bent * n / radius + f32(0.5) * sway * _wave(e * FLUTTER_PER_M + flutters)
            packet.chart[1, k] += bent * e / radius + f32(0.5) * sway * _wave(n * FLUTTER_PER_M - flutters)
            sheen[i, 0, k] = f32(1) + SHEEN_PER_M * bent
    return sheen
