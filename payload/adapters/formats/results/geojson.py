"""Targets as a GeoJSON FeatureCollection of Points."""

import json
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from payload.adapters.files import write_atomically
from payload.geometry.ellipse import Ellipse
from payload.records.targets import Target

GEOJSON_VERSION = 1


def write_targets(path: Path, targets: Sequence[Target], utc_offset_s: float | None = None) -> None:
    """Write targets in the order given. UTC is the payload's clock plus `utc_offset_s`."""
    collection = {
        "type": "FeatureCollection",
        "payload_version": GEOJSON_VERSION,
        "features": [_feature(target, utc_offset_s) for target in targets],
    }
    write_atomically(path, json.dumps(collection, indent=1) + "\n")


def _feature(target: Target, utc_offset_s: float | None) -> dict[str, Any]:
    # No third coordinate: GeoJSON's is above the ellipsoid, and ours is above sea level.
    return {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": [float(target.lon_deg), float(target.lat_deg)]},
        "properties": {
            "id": int(target.id),
            "colour": target.colour,
            "confirmed": bool(target.confirmed),
            "sightings": int(target.sightings),
            "alt_amsl_m": float(target.alt_amsl_m),
            "velocity_ne_m_s": [float(part) for part in target.velocity_ne_m_s],
            "covariance_ne_m2": [[float(part) for part in row] for row in target.covariance_ne_m2],
            "radius_95_m": round(Ellipse.holding_95(target.covariance_ne_m2).major_m, 2),
            "moving": bool(target.moving),
            "accepted": target.accepted,
            "size_m": round(float(target.size_m), 2),
            "score": float(target.score),
            "first_seen_utc": iso_time(target.first_seen_s, utc_offset_s),
            "last_seen_utc": iso_time(target.last_seen_s, utc_offset_s),
        },
    }


def iso_time(time_s: float, utc_offset_s: float | None) -> str | None:
    if utc_offset_s is None:
        return None
    moment = datetime.fromtimestamp(time_s + utc_offset_s, timezone.utc)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
