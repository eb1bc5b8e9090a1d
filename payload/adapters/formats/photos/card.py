"""Picks the photos of one search from a card that also holds copies, thermal pictures and other trips."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path

import numpy as np

from payload.adapters.formats.photos.photo_file import Photo
from payload.adapters.formats.photos.skipping import usable
from payload.geometry.local_frame import EARTH_RADIUS_M

SITE_RADIUS_M = 50_000.0
MOST_SITES_TRIED = 200
COPY = "a copy of another photo, with the same time"


def in_true_colour(photos: Sequence[Photo]) -> list[Photo]:
    """A thermal palette is full of red, so those pictures are searched only when there are no others."""
    if not any(photo.true_colour for photo in photos):
        return list(photos)
    why = (
        "a thermal or grey picture among colour photos; to search these, replay them in a folder of their own"
    )
    return usable(photos, lambda photo: "" if photo.true_colour else why)


def without_posed_copies(photos: Sequence[Photo]) -> list[Photo]:
    """A copy would confirm whatever its original shows. Copies may have been renamed, shrunk or edited."""
    return _largest_of_each(
        photos, lambda p: (p.camera, p.stamp, p.pose, p.digital_zoom, round(p.hfov_deg or 0.0))
    )


def without_timed_copies(photos: Sequence[Photo]) -> list[Photo]:
    """A burst may share one whole second, so a copy must also have the same name or the same bytes."""
    photos = _largest_of_each(photos, lambda photo: (photo.stamp, photo.path.name.lower()))
    at_one_time = _grouped(photos, lambda photo: photo.stamp)
    return _largest_of_each(
        photos, lambda photo: (photo.stamp, len(at_one_time[photo.stamp]) > 1 and _checksum(photo.path))
    )


def _checksum(path: Path) -> int | Path:
    try:
        return zlib.crc32(path.read_bytes())
    except OSError:
        return path  # it is reported when its pixels are read


def _grouped(photos: Sequence[Photo], key: Callable[[Photo], Hashable]) -> dict[Hashable, list[Photo]]:
    groups = defaultdict(list)
    for photo in photos:
        groups[key(photo)].append(photo)
    return groups


def _largest_of_each(photos: Sequence[Photo], key: Callable[[Photo], Hashable]) -> list[Photo]:
    """Of equal sizes, the one with the shortest path is most likely the original."""
    kept = {
        max(alike, key=lambda photo: (photo.size, -len(str(photo.path)))).path
        for alike in _grouped(photos, key).values()
    }
    return usable(photos, lambda photo: "" if photo.path in kept else COPY)


def at_one_site(photos: Sequence[Photo]) -> list[Photo]:
    """The site with most photos, since one local frame cannot span distant ones."""
    lat, lon = np.radians([(photo.pose.lat_deg, photo.pose.lon_deg) for photo in photos if photo.pose]).T
    up = np.column_stack((np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)))
    is_near = up[:: len(up) // MOST_SITES_TRIED + 1] @ up.T > np.cos(SITE_RADIUS_M / EARTH_RADIUS_M)
    near = {photo.path for photo, ok in zip(photos, is_near[is_near.sum(axis=1).argmax()], strict=True) if ok}
    why = f"taken over {SITE_RADIUS_M / 1000:g} km from the other photos; replay each site in its own folder"
    return usable(photos, lambda photo: "" if photo.path in near else why)
