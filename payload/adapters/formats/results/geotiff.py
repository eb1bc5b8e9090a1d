"""Maps over an area's grid as GeoTIFF."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from payload.adapters.files import write_atomically
from payload.geometry.area import Grid
from payload.records.arrays import Array


def write_bands(path: Path, grid: Grid, bands: Mapping[str, Array], tags: Mapping[str, object]) -> None:
    """In metres about the area's middle, so that cells stay square and the date line is nothing special."""
    from rasterio.io import MemoryFile
    from rasterio.transform import Affine

    frame, (rows, columns), (south_m, west_m) = grid.area.frame, grid.shape, grid.south_west_m
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=columns,
            height=rows,
            count=len(bands),
            dtype="float32",
            nodata=np.nan,
            compress="deflate",
            crs=f"+proj=aeqd +lat_0={frame.lat_deg:.4f} +lon_0={frame.lon_deg:.4f} +datum=WGS84 +units=m",
            transform=Affine(grid.cell_m, 0, west_m, 0, -grid.cell_m, south_m + rows * grid.cell_m),
        ) as tiff:
            tiff.write(np.where(grid.inside, list(bands.values()), np.nan)[:, ::-1].astype(np.float32))
            tiff.descriptions = tuple(bands)
            tiff.update_tags(**tags)
        write_atomically(path, memory.read())
