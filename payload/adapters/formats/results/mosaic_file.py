"""A flight's mosaic as a GeoTIFF."""

from pathlib import Path

from payload.adapters.files import write_atomically
from payload.estimation.survey.mosaic import Mosaic

MOSAIC_NAME = "mosaic.tif"


def write_mosaic(path: Path, mosaic: Mosaic) -> None:
    """Red, green, blue and alpha, in metres about the flight's first position."""
    from rasterio.io import MemoryFile
    from rasterio.transform import Affine

    local, (rows, columns) = mosaic.local, mosaic.seen.shape
    # The flight's metres are true at its altitude, and the projection's on the ellipsoid.
    scale = local.normal_radius_m / (local.normal_radius_m + local.alt_amsl_m)
    cell_m = scale * mosaic.metres_per_px
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=columns,
            height=rows,
            count=4,
            dtype="uint8",
            photometric="rgb",
            alpha="yes",
            tiled=True,
            compress="deflate",
            zlevel=1,
            predictor=2,
            crs=f"+proj=aeqd +lat_0={local.lat_deg:.9f} +lon_0={local.lon_deg:.9f} +datum=WGS84 +units=m",
            transform=Affine(cell_m, 0, scale * mosaic.west_m, 0, -cell_m, scale * mosaic.north_m),
        ) as tiff:
            for band, values in enumerate((*mosaic.image.transpose(2, 0, 1)[::-1], mosaic.seen), 1):
                tiff.write(values, band)
        write_atomically(path, memory.read())
