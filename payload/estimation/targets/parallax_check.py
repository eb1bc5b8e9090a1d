"""Compares the height of a find, as its parallax shows it, with the ground that it was placed on."""

from collections.abc import Mapping, Sequence

from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.estimation.alerts import Alert
from payload.records.targets import Target

LEAST_MISS_M, LEAST_MISS_SHARE = 10.0, 0.2  # the share is of the camera's height
LEAST_SIGHTINGS = 10


def parallax_alerts(views: Sequence[PosedFrame], confirmed: Mapping[int, Target]) -> dict[str, Alert]:
    """A wrong focal length looks the same, and so does a target that moves along the track."""
    for view in views:
        for sighting in view.sightings:
            target = confirmed.get(sighting.target_id or 0)
            if target is None or sighting.alt_amsl_m is None or target.sightings < LEAST_SIGHTINGS:
                continue
            miss_m = target.alt_amsl_m - sighting.alt_amsl_m
            height_m = -view.pose.position_ned_m[2] - sighting.alt_amsl_m
            if not target.moving and abs(miss_m) > max(LEAST_MISS_M, LEAST_MISS_SHARE * height_m):
                way = "high" if miss_m > 0 else "low"
                return {
                    "parallax": Alert(
                        f"T{target.id} lies {abs(miss_m):.0f} m too {way}: check ground height, lens"
                    )
                }
    return {}
