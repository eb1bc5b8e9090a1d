"""The photographs of the ground that studies and benchmarks work on."""

from pathlib import Path

import cv2
import numpy as np

from payload.errors import InputError
from payload.records.arrays import Image

PHOTO_SUFFIXES = (".jpg", ".jpeg", ".png")


def list_photos(data: Path) -> list[Path]:
    """Those in its folder `ground`, if it has one."""
    folder = data / "ground" if (data / "ground").is_dir() else data
    return sorted(path for path in folder.iterdir() if path.suffix.lower() in PHOTO_SUFFIXES)


def read_photo(path: Path, grey: bool = False) -> Image:
    encoded = np.fromfile(path, np.uint8)
    flags = cv2.IMREAD_GRAYSCALE if grey else cv2.IMREAD_COLOR
    photo = cv2.imdecode(encoded, flags) if encoded.size else None
    if photo is None:
        raise InputError(f"{path} is not a picture that can be read")
    return photo
