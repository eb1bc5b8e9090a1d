"""What a ground team is told about a find, whether it came over the radio or from a log."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from payload.adapters.downlink.items import FindItem
from payload.adapters.formats.results.geojson import iso_time, marker_properties, target_properties
from payload.geometry.ellipse import Ellipse
from payload.records.arrays import Vec2
from payload.records.targets import FindStatus, Target


@dataclass(frozen=True, slots=True)
class Find:
    name: str
    colour: str
    status: FindStatus
    position_deg: Vec2
    alt_amsl_m: float
    ellipse: Ellipse  # holds 95%
    velocity_ne_m_s: Vec2  # zero unless it is moving
    seen_utc_s: float | None  # the last sighting, in Unix time
    properties: Mapping[str, Any] = field(compare=False)  # of its GeoJSON feature

    @classmethod
    def from_target(cls, target: Target, utc_offset_s: float | None) -> "Find":
        return cls(
            target.name,
            target.colour,
            target.status,
            (float(target.lat_deg), float(target.lon_deg)),
            target.alt_amsl_m,
            Ellipse.holding_95(target.covariance_ne_m2),
            target.velocity_ne_m_s if target.moving else (0.0, 0.0),
            None if utc_offset_s is None else target.last_seen_s + utc_offset_s,
            target_properties(target, utc_offset_s),
        )

    @classmethod
    def from_item(cls, name: str, item: FindItem, seen_utc_s: float | None) -> "Find":
        status = FindStatus.of(True, item.accepted)  # only confirmed targets are sent down
        properties = marker_properties(name, item.colour, status, item.ellipse.major_m, item.sightings) | {
            "accepted": item.accepted,
            "alt_amsl_m": round(item.alt_amsl_m, 1),
            "velocity_ne_m_s": list(item.velocity_ne_m_s),
            "size_m": round(item.size_m, 2),
            "last_seen_utc": iso_time(0.0, seen_utc_s),
        }
        where = item.place_deg, item.alt_amsl_m, item.ellipse, item.velocity_ne_m_s
        return cls(name, item.colour, status, *where, seen_utc_s, properties)

    @property
    def title(self) -> str:
        return str(self.properties["title"])

    @property
    def summary(self) -> str:
        """Holds no outside text, since map programs show it as HTML."""
        return str(self.properties["description"])
