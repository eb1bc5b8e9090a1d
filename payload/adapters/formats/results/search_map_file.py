"""The search map as a GeoTIFF for people, and as saved state for the next run."""

import struct
import zlib
from collections.abc import Sequence
from pathlib import Path

from payload.adapters.files import write_atomically
from payload.adapters.formats.results.geotiff import write_bands
from payload.errors import InputError
from payload.estimation.search.map import MapSnapshot
from payload.geometry.area import MAX_CELLS
from payload.records.targets import Target

GEOTIFF_NAME, STATE_NAME = "search-map.tif", "search-map.state"
GEOTIFF_VERSION = STATE_VERSION = 1
BANDS = ("chance that a target here was detected", "probability that the target is in this cell")
MAGIC = b"payload search map\n"
_HEAD = struct.Struct(f"<{len(MAGIC)}sHII")  # then the version, the search's key and the cells' checksum


def write_geotiff(path: Path, snapshot: MapSnapshot, targets: Sequence[Target]) -> None:
    bands = dict(zip(BANDS, (snapshot.detection, snapshot.posterior(targets)), strict=True))
    probability = (snapshot.prior * snapshot.detection).sum(dtype=float)
    tags = {"payload_map_version": GEOTIFF_VERSION, "probability_of_detection": f"{probability:.4f}"}
    write_bands(path, snapshot.grid, bands, tags)


def save_state(path: Path, snapshot: MapSnapshot, key: int) -> None:
    levels = zlib.compress(snapshot.searched.tobytes(), 1)
    write_atomically(path, _HEAD.pack(MAGIC, STATE_VERSION, key, zlib.crc32(levels)) + levels)


def load_state(path: Path, key: int, *older_keys: int) -> bytes:
    """The cells, still compressed. `key` names the search, and a map of another is refused."""
    try:
        with path.open("rb") as file:
            head, levels = file.read(_HEAD.size), file.read(2 * MAX_CELLS)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(head) < _HEAD.size or not head.startswith(MAGIC):
        raise InputError(f"{path} is not a saved search map")
    _, version, saved_key, checksum = _HEAD.unpack(head)
    if version != STATE_VERSION:
        raise InputError(f"{path} is of version {version}, and this release reads {STATE_VERSION}")
    if checksum != zlib.crc32(levels):
        raise InputError(f"{path} is damaged")
    if saved_key not in (key, *older_keys):
        raise InputError(f"{path} is of a search of another area, or for another target")
    return levels
