"""Reads a ground photo, and its scale if it is georeferenced."""

import warnings
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from payload.errors import InputError
from payload.records.arrays import Array, Image
from payload.sim.world.photo import check_photo_size

DRIVERS = ["GTiff", "PNG", "JPEG", "WEBP", "BMP"]  # none of these can refer to other files or to the network


def read_photo(path: Path, m_per_px: float | None) -> tuple[Image, float]:
    """BGR with square pixels, and their size: `m_per_px` if given, else what the file says."""
    import rasterio

    from payload.adapters.formats.terrain.raster import RASTER_ERRORS

    if not path.is_file():
        raise InputError(f"there is no ground photo at {path}")
    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_ERROR_ON_LIBJPEG_WARNING=True):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.io.DatasetReader(str(path), driver=DRIVERS) as file:
                check_photo_size(file.width * file.height)
                if m_per_px:
                    return _pixels(file), m_per_px
                if not file.crs:
                    raise InputError(f"the ground photo {path} is not georeferenced: set photo_m_per_px")
                image, (across_m, down_m) = _pixels(file), _pixel_size_m(file)
    except RASTER_ERRORS as error:
        raise InputError(f"cannot read the ground photo {path}: {error.__cause__ or error}") from error
    side_m = max(across_m, down_m)
    size = (
        max(round(image.shape[1] * across_m / side_m), 1),
        max(round(image.shape[0] * down_m / side_m), 1),
    )
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA), float(side_m)


def _pixels(file: Any) -> Image:
    if file.colorinterp[0].name == "palette":
        colours = file.colormap(1)
        return np.array([colours[i][2::-1] for i in range(len(colours))], np.uint8)[file.read(1)]
    image = np.dstack(file.read([3, 2, 1] if file.count >= 3 else [1, 1, 1]))
    return (image >> 8).astype(np.uint8) if image.dtype == np.uint16 else image


def _pixel_size_m(file: Any) -> Array:
    """Measured on the Earth, since a projection's own metres can be far from true ones."""
    from rasterio.transform import xy
    from rasterio.warp import transform

    column, row = file.width // 2, file.height // 2
    x, y = xy(file.transform, [row, row, row + 1], [column, column + 1, column])
    earth_centred_m = np.array(transform(file.crs, "EPSG:4978", x, y, [0.0] * 3)).T
    return np.linalg.norm(earth_centred_m[1:] - earth_centred_m[0], axis=1)
