"""Loads terrain from GeoTIFF, DTED, SRTM and ESRI ASCII files, and from folders of tiles."""

from pathlib import Path

import numpy as np

from payload.adapters.formats.terrain.esri_ascii import read_ascii_grid
from payload.adapters.formats.terrain.srtm import SUFFIXES, read_srtm
from payload.errors import InputError
from payload.geometry.terrain import UNPLACED, Terrain
from payload.settings import Settings
from payload.settings.terrain import TerrainSettings

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
DTED_MARKS = (b"UHL1", b"VOL1", b"HDR1")
RASTER_SUFFIXES = (".tif", ".tiff", ".dt0", ".dt1", ".dt2")


def load_terrain(path: Path, settings: TerrainSettings | None = None) -> Terrain:
    """A grid that states no projection loads too, but cannot be placed on Earth without `settings.crs`."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):  # marks for no data lie at the ends of float32
            terrain = _read(path, settings or TerrainSettings())
        if np.isnan(terrain.range_amsl_m[0]):
            raise InputError("it holds no heights, only voids")
    except OSError as error:
        raise InputError(f"cannot read the terrain file {path}: {error.strerror or error}") from error
    except InputError as error:
        named = "" if f"terrain file {path}" in str(error) else f"the terrain file {path}: "
        raise InputError(f"{named}{error}") from error
    return terrain


def terrain_from_settings(settings: Settings) -> Terrain | None:
    """Terrain that can be flown over, or None if the settings name none."""
    path = settings.terrain.file
    if path is None:
        return None
    terrain = load_terrain(path, settings.terrain)
    if terrain.grid is None:
        raise InputError(f"{path}: {UNPLACED}")
    return terrain


def _read(path: Path, settings: TerrainSettings) -> Terrain:
    if path.is_dir() and (tiles := _raster_tiles(path)):
        from payload.adapters.formats.terrain.tiles import read_tiles

        return read_tiles(tiles, settings)
    if path.is_dir() or path.suffix.lower() in SUFFIXES:
        return read_srtm(path, settings)
    with path.open("rb") as file:
        head = file.read(512)
    if head.startswith(TIFF_MARKS + DTED_MARKS):
        from payload.adapters.formats.terrain.raster import read_raster

        return read_raster(path, "GTiff" if head.startswith(TIFF_MARKS) else "DTED", settings)
    if b"ncols" in head.replace(b"\0", b"").lower():
        return read_ascii_grid(path, settings)
    raise InputError("it is not GeoTIFF, DTED, an SRTM .hgt or .zip, or an ESRI ASCII grid")


def _raster_tiles(folder: Path) -> list[Path]:
    """None if the folder has SRTM tiles, which are then read instead."""
    files = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    if any(path.name.lower().endswith((".hgt", ".hgt.zip")) for path in files):
        return []
    return [path for path in files if path.suffix.lower() in RASTER_SUFFIXES]
