"""The settings, the area and the fence as a task changes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from payload.errors import InputError, suggestion
from payload.geometry.area import Area, Polygon
from payload.geometry.fence import Fence
from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array, Vec2
from payload.records.tasking import Shape, Tasking
from payload.settings import Settings
from payload.settings.detect import COLOUR_NAMES, SYNONYMS, DetectSettings

SIZE_RANGE = 2.0  # the size filter passes at least this factor either side of the target's size


@dataclass(frozen=True, slots=True, eq=False)
class Bounds:
    """Where the aircraft may fly. Each ring is rows of latitude and longitude."""

    fence_deg: Array | None  # None for a circle about home
    radius_m: float
    zones_deg: tuple[Array, ...] = ()
    narrower_deg: Array | None = None

    def under(self, tasking: Tasking) -> "Bounds":
        """The settings' fence and zones stay in force, so that nothing in a task can widen them."""
        zones_deg = (*self.zones_deg, *(np.array(zone.outline_deg) for zone in tasking.keep_out))
        narrower_deg = np.array(tasking.fence_deg) if tasking.fence_deg else None
        return Bounds(self.fence_deg, self.radius_m, zones_deg, narrower_deg)

    def fence(self, local: LocalFrame, home_ne_m: Vec2) -> Fence:
        def ring_ne_m(ring_deg: Array) -> Array:
            return Fence.from_lat_lon(ring_deg, local).corners_ne_m

        circle_ne_m = Fence.circle(home_ne_m, self.radius_m).corners_ne_m
        return Fence(
            circle_ne_m if self.fence_deg is None else ring_ne_m(self.fence_deg),
            tuple(ring_ne_m(zone) for zone in self.zones_deg if local.reaches(*zone[0])),
            None if self.narrower_deg is None else ring_ne_m(self.narrower_deg),
        )


def area_of(shapes: Sequence[Shape]) -> Area:
    return Area(
        tuple(Polygon(np.array(each.outline_deg), tuple(map(np.array, each.holes_deg))) for each in shapes)
    )


def settings_under(tasking: Tasking, settings: Settings, trained: Sequence[str] = ()) -> Settings:
    """Each limit is the narrower of the two. `trained` names the colours in the aircraft's classifier."""
    guidance, search, vehicle = settings.guidance, settings.search, settings.vehicle
    least_m = max(guidance.min_clearance_m, tasking.min_clearance_m or 0.0)
    most_m = min(guidance.max_height_m, tasking.max_height_m or np.inf)
    fastest_m_s = min(vehicle.max_speed_m_s, tasking.max_speed_m_s or np.inf)
    reserve_percent = max(guidance.battery_reserve_percent, tasking.battery_reserve_percent or 0.0)
    changes: dict[str, dict[str, Any]] = {
        "guidance": {
            "min_clearance_m": least_m,
            "max_height_m": most_m,
            "battery_reserve_percent": reserve_percent,
        },
        "vehicle": {"max_speed_m_s": fastest_m_s},
        "search": _given(last_known_sigma_m=tasking.last_known_sigma_m, target_size_m=tasking.target_size_m),
        "approach": _given(site=tasking.site_deg, rally=tasking.rally_deg),
    }
    if tasking.areas or tasking.last_known_deg:  # the settings' last known position is for their own area
        changes["search"]["last_known_deg"] = tasking.last_known_deg
    if search.height_m and (tasking.min_clearance_m or tasking.max_height_m):
        changes["search"]["height_m"] = search.height_m if least_m < search.height_m < most_m else None
    if search.speed_m_s and tasking.max_speed_m_s and vehicle.kind == "copter":
        changes["search"]["speed_m_s"] = min(search.speed_m_s, fastest_m_s)
    if tasking.site_deg:  # the settings' waypoints lead to their own site
        changes["approach"]["waypoints"] = ()
    tables = {name: getattr(settings, name).model_copy(update=values) for name, values in changes.items()}
    return settings.model_copy(update=tables | {"detect": _detect(tasking, settings.detect, trained)})


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _detect(tasking: Tasking, detect: DetectSettings, trained: Sequence[str]) -> DetectSettings:
    if not (tasking.colour_names or tasking.target_size_m):
        return detect
    table = dict(detect)
    if size_m := tasking.target_size_m:
        table["min_size_m"] = min(detect.min_size_m, size_m / SIZE_RANGE)
        table["max_size_m"] = max(detect.max_size_m, size_m * SIZE_RANGE)
    if tasking.colour_names:
        names = [name.strip().lower() for name in tasking.colours]
        known = (*COLOUR_NAMES, *detect.hsv, *trained)
        for name in names:
            if name not in (*known, *SYNONYMS):
                raise InputError(f"the aircraft knows no colour {name!r}; {suggestion(name, known)}")
        ranges: dict[str, Any] = {name: hsv for name, hsv in detect.hsv.items() if name in names}
        for each in tasking.learnt:
            ranges[each.name] = {"hue_deg": each.hue_deg, "saturation": each.saturation, "value": each.value}
        classifier = detect.classifier if set(names) & set(trained) else None
        table |= {"colours": names, "hsv": ranges, "classifier": classifier}
    try:
        return DetectSettings.model_validate(table)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"the colours cannot be used: {reason[0].lower()}{reason[1:]}") from error
