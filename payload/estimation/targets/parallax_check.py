"""Compares the height of a find, as its parallax shows it, with the ground that it was projected onto."""

from collections.abc import Mapping, Sequence

import numpy as np

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.estimation.alerts import Alert
from payload.estimation.targets.stillness import drift_share
from payload.records.step import VehicleState
from payload.records.targets import Target

LEAST_MISS_M, LEAST_MISS_SHARE = 6.0, 0.1  # the share is of the camera's height
LEAST_SIGHTINGS = 10
ACROSS_SHARE = 0.3  # of a target's speed along the track; with more across it, it really moves
SPEED_SHARES = (-1.5, 0.4)  # of the aircraft's: those that a plausible error of height would give


def parallax_alerts(
    views: Sequence[PosedFrame],
    confirmed: Mapping[int, Target],
    vehicle: VehicleState | None,
    surface: GroundSurface | None,
    height_bias_m: float,
) -> dict[str, Alert]:
    """A wrong focal length looks the same as a wrong height, so the operator is told of both.

    `height_bias_m` is the part of any miss that the geolocator has already put down to the altitude.
    """
    found = ((view, confirmed.get(seen.target_id or 0)) for view in views for seen in view.sightings)
    tested = [(view, target) for view, target in found if target and target.sightings >= LEAST_SIGHTINGS]
    if vehicle is None or surface is None or not tested:
        return {}
    # Under the target, not the sighting, which on a hillside may lie metres higher or lower.
    norths_m, easts_m = surface.local.to_ne(*np.array([(one.lat_deg, one.lon_deg) for _, one in tested]).T)
    for (view, target), north_m, east_m in zip(tested, norths_m.tolist(), easts_m.tolist(), strict=True):
        ground_m = surface.mapped_amsl_m(north_m, east_m) + view.ground_rise_m
        height_m = -view.pose.position_ned_m.item(2) - ground_m
        least_m = max(LEAST_MISS_M, LEAST_MISS_SHARE * height_m)
        miss_m = target.alt_amsl_m - ground_m - height_bias_m
        if target.moving and abs(height_m * _rise_share_if_still(target, vehicle)) > least_m:
            return {"parallax": Alert(f"T{target.id} may be still: check ground height, lens", 0.5)}
        if not target.moving and abs(miss_m) > least_m:
            way = "high" if miss_m > 0 else "low"
            text = f"T{target.id} lies {abs(miss_m):.0f} m too {way}: check ground height, lens"
            return {"parallax": Alert(text)}
    return {}


def _rise_share_if_still(target: Target, vehicle: VehicleState) -> float:
    """The share of the camera's height by which higher ground would make a still target seem to move so.

    Such a target drifts against the aircraft's course, and one on lower ground with it. 0 if neither fits.
    """
    share = drift_share(complex(*target.velocity_ne_m_s), complex(*vehicle.velocity_ned_m_s[:2]))
    if share is None:
        return 0.0
    fits = (
        abs(share.imag) <= ACROSS_SHARE * abs(share.real) and SPEED_SHARES[0] < share.real < SPEED_SHARES[1]
    )
    return share.real / (share.real - 1) if fits else 0.0
