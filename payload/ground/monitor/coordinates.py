"""A position in the notations that ground teams use. All are on WGS 84."""

import re
import warnings
from enum import Enum

import mgrs

from payload.ground.notation import degrees_and_minutes
from payload.records.arrays import Vec2


class Notation(Enum):
    DEGREES = "Degrees"
    MINUTES = "Deg min"
    MGRS = "MGRS"


def write_place(place_deg: Vec2, notation: Notation) -> str:
    lat_deg, lon_deg = place_deg
    if notation is Notation.DEGREES:
        return f"{lat_deg:.6f}, {lon_deg:.6f}"
    if notation is Notation.MINUTES:
        return degrees_and_minutes(lat_deg, lon_deg)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = mgrs.MGRS().toMGRS(lat_deg, lon_deg, MGRSPrecision=5)
    return re.sub(r"(.*)(..)(\d{5})(\d{5})", r"\1 \2 \3 \4", reference.strip())
