"""The ground for commands that run offline, where no autopilot gives a position."""

import math
from dataclasses import replace

from payload.cli.options import numbers
from payload.coordinates import read_position
from payload.errors import InputError
from payload.geometry.local_frame import LocalFrame
from payload.geometry.rotations import from_euler
from payload.geometry.terrain import Terrain, TerrainGround
from payload.records.arrays import Array


def ned_from_body_at(attitude: str) -> Array:
    return from_euler(*map(math.radians, numbers("--attitude", attitude, "ROLL,PITCH,YAW")))


def frame_at(option: str, text: str) -> LocalFrame:
    try:
        return LocalFrame(*read_position(text))
    except InputError as error:
        raise InputError(f"{option} {error}") from error


def ground_about(local: LocalFrame, terrain: Terrain) -> TerrainGround:
    """Distances are true at the ground's height at the origin."""
    alt_amsl_m = TerrainGround(terrain, local).height_amsl_m(0.0, 0.0)
    if math.isnan(alt_amsl_m):
        position = f"{local.lat_deg:.10g},{local.lon_deg:.10g}"
        raise InputError(f"terrain.file has no height at {position}: it is outside, or in a void")
    return TerrainGround(terrain, replace(local, alt_amsl_m=alt_amsl_m))
