"""Targets as a GeoJSON FeatureCollection of Points."""

import json
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from payload.adapters.files import write_atomically
from payload.geometry.ellipse import Ellipse
from payload.records.targets import FindStatus, Target

GEOJSON_VERSION = 1
MARKER_COLOURS = {
    FindStatus.ACCEPTED: "#FF0000",
    FindStatus.CONFIRMED: "#FF8800",
    FindStatus.TENTATIVE: "#FFDD00",
    FindStatus.REJECTED: "#888888",
}


def write_targets(path: Path, targets: Sequence[Target], utc_offset_s: float | None = None) -> None:
    """Write targets in the order given. UTC is the payload's clock plus `utc_offset_s`."""
    # No third coordinate: GeoJSON's is above the ellipsoid, and ours is above sea level.
    features = [
        feature("Point", [float(each.lon_deg), float(each.lat_deg)], target_properties(each, utc_offset_s))
        for each in targets
    ]
    write_atomically(path, collection_text(features))


def collection_text(features: Sequence[Mapping[str, Any]]) -> str:
    collection = {"type": "FeatureCollection", "payload_version": GEOJSON_VERSION, "features": features}
    return json.dumps(collection, indent=1) + "\n"


def feature(kind: str, coordinates: Sequence[Any], properties: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": kind, "coordinates": coordinates},
        "properties": properties,
    }


def marker_properties(
    name: str, colour: str, status: FindStatus, radius_95_m: float, sightings: int
) -> dict[str, Any]:
    """CalTopo labels a marker with `title`, and most other programs with `name`."""
    title = f"{'REJECTED ' if status is FindStatus.REJECTED else ''}{name} {colour}"
    return {
        "name": title,
        "title": title,
        "description": f"{status.value.capitalize()}, 95% within {radius_95_m:.1f} m, seen {sightings} times",
        "class": "Marker",
        "marker-symbol": "point",
        "marker-color": MARKER_COLOURS[status],
        "colour": colour,
        "status": status.value,
        "confirmed": status.counts_as_confirmed,
        "sightings": int(sightings),
        "radius_95_m": round(radius_95_m, 2),
    }


def target_properties(target: Target, utc_offset_s: float | None) -> dict[str, Any]:
    radius_m = Ellipse.holding_95(target.covariance_ne_m2).major_m
    return {
        "id": int(target.id),
        **marker_properties(target.name, target.colour, target.status, radius_m, target.sightings),
        "alt_amsl_m": float(target.alt_amsl_m),
        "velocity_ne_m_s": [float(part) for part in target.velocity_ne_m_s],
        "covariance_ne_m2": [[float(part) for part in row] for row in target.covariance_ne_m2],
        "moving": bool(target.moving),
        "accepted": target.accepted,
        "size_m": round(float(target.size_m), 2),
        "score": float(target.score),
        "first_seen_utc": iso_time(target.first_seen_s, utc_offset_s),
        "last_seen_utc": iso_time(target.last_seen_s, utc_offset_s),
        **({"photos": list(target.photos)} if target.photos else {}),
    }


def iso_time(time_s: float, utc_offset_s: float | None) -> str | None:
    if utc_offset_s is None:
        return None
    moment = datetime.fromtimestamp(time_s + utc_offset_s, timezone.utc)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
