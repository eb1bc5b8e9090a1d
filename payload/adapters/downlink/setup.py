"""What the aircraft says of its own settings and files, and what a monitor makes of that again."""

import cv2
import numpy as np

from payload.adapters.downlink.tasking_items import SetupItem
from payload.geometry.area import Area
from payload.guidance.tasking.overlay import area_of
from payload.pipeline import Assets
from payload.records.arrays import Array
from payload.records.tasking import Ring, Shape
from payload.settings import Settings

MAX_AREA_CORNERS, MAX_ZONE_CORNERS = 500, 1000  # so that the item fits the downlink
FINEST_DEG = 2e-6


def describe_setup(settings: Settings, assets: Assets) -> SetupItem:
    trained = assets.classifier.colours if assets.classifier else ()
    zones = [Shape("", ring_of(zone)) for zone in assets.keep_out]
    return SetupItem(
        settings,
        assets.lens,
        () if assets.fence is None else ring_of(assets.fence),
        thinned(shapes_of(assets.search_area), MAX_AREA_CORNERS) if assets.search_area else (),
        tuple(dict.fromkeys((*settings.detect.hsv, *trained))),
        thinned(tuple(zones), MAX_ZONE_CORNERS),
    )


def assets_of(setup: SetupItem) -> Assets:
    """Without the terrain, the stereo rig and the classifier, which stay on the aircraft."""
    return Assets(
        setup.lens,
        fence=np.array(setup.fence_deg) if setup.fence_deg else None,
        search_area=area_of(setup.areas) if setup.areas else None,
        keep_out=tuple(np.array(zone.outline_deg) for zone in setup.keep_out),
    )


def shapes_of(area: Area, name: str = "") -> tuple[Shape, ...]:
    return tuple(
        Shape(name, ring_of(polygon.outline_deg), tuple(map(ring_of, polygon.holes_deg)))
        for polygon in area.polygons
    )


def thinned(shapes: tuple[Shape, ...], most_corners: int) -> tuple[Shape, ...]:
    """By Douglas and Peucker's method, ever coarser, until the corners are few enough or can get no fewer."""
    kept, tolerance_deg = shapes, FINEST_DEG
    while (
        sum(len(s.outline_deg) + sum(map(len, s.holes_deg)) for s in kept) > most_corners
        and tolerance_deg < 1
    ):
        kept = tuple(
            Shape(
                s.name,
                _thin(s.outline_deg, tolerance_deg),
                tuple(_thin(h, tolerance_deg) for h in s.holes_deg),
            )
            for s in shapes
        )
        tolerance_deg *= 1.3
    return kept


def _thin(ring: Ring, tolerance_deg: float) -> Ring:
    """The corners that remain are the ring's own, and never fewer than three."""
    offsets = ((np.array(ring) - ring[0] + 180) % 360 - 180).astype(np.float32)
    offsets[:, 1] *= np.cos(np.radians(ring[0][0]))
    kept = set(map(tuple, cv2.approxPolyDP(offsets, tolerance_deg, True)[:, 0].tolist()))
    corners = tuple(corner for corner, at in zip(ring, offsets.tolist(), strict=True) if tuple(at) in kept)
    return corners if len(corners) >= 3 else ring[:: max(len(ring) // 3, 1)]


def ring_of(ring_deg: Array) -> Ring:
    return tuple((lat_deg, lon_deg - 360 * round(lon_deg / 360)) for lat_deg, lon_deg in ring_deg.tolist())
