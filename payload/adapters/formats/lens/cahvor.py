"""JPL's CAHV and CAHVOR models, from .cahvor files and PDS3 labels."""

import re

import numpy as np

from payload.adapters.formats.lens.record import CalibratedCamera, make_lens
from payload.errors import InputError
from payload.geometry.lens import LensModel
from payload.geometry.pose import CameraPose
from payload.records.arrays import Array

_LINES = re.IGNORECASE | re.MULTILINE


def is_cahvor(text: str) -> bool:
    return re.search(r"^[ \t]*(A|MODEL_COMPONENT_1|PDS_VERSION_ID)[ \t]*=", text, _LINES) is not None


def read_cahvor(text: str) -> CalibratedCamera:
    if _value(text, "MODEL_COMPONENT_1") or _value(text, "PDS_VERSION_ID"):
        return _from_label(text)
    stated = (_value(text, "Model") or "").upper()
    if _value(text, "E") or "CAHVORE" in stated or re.search(r"^[ \t]*(LENSMODEL|DISTORTION)_", text, _LINES):
        raise InputError("only CAHV and CAHVOR are supported, not CAHVORE or added distortion models")
    names = "CAHVOR" if "CAHVOR" in stated or _value(text, "O") or _value(text, "R") else "CAHV"
    size = _numbers(text, "Dimensions", 2) if _value(text, "Dimensions") else None
    return _camera([_numbers(text, name, 3) for name in names], size)


def _from_label(text: str) -> CalibratedCamera:
    model = _block(text, "GROUP", r"GEOMETRIC_CAMERA_MODEL\w*") or text
    kind = (_value(model, "MODEL_TYPE") or "missing").strip("\"' ").upper()
    if kind not in ("CAHV", "CAHVOR"):
        raise InputError(f"MODEL_TYPE is {kind}; only CAHV and CAHVOR are supported")
    # Other groups have LINES too, for the picture that was asked for rather than the one that was taken.
    image = _block(text, "OBJECT", "IMAGE")
    size = (
        np.concatenate([_numbers(image, "LINE_SAMPLES", 1), _numbers(image, "LINES", 1)]) if image else None
    )
    return _camera([_numbers(model, f"MODEL_COMPONENT_{n + 1}", 3) for n in range(len(kind))], size)


def _camera(vectors: list[Array], size: Array | None) -> CalibratedCamera:
    """x = p·H / p·A and y = p·V / p·A, so the rows H, V, A are a camera matrix times a rotation."""
    centre, axis, horizontal, vertical, *bending = vectors
    down = np.cross(np.cross(axis, vertical), axis)
    if not np.linalg.norm(down) > 0:
        raise InputError("A and V must be neither zero nor parallel")
    z, y = axis / np.linalg.norm(axis), down / np.linalg.norm(down)
    world_from_camera = np.column_stack([np.cross(y, z), y, z])
    matrix = np.array([horizontal, vertical, axis]) @ world_from_camera / np.linalg.norm(axis)
    if bending:
        lens = make_lens(size, matrix, [*(bending[0] @ world_from_camera), *bending[1]], LensModel.CAHVOR)
    else:
        lens = make_lens(size, matrix, (), LensModel.PINHOLE)
    return CalibratedCamera(lens, CameraPose(centre, world_from_camera))


def _block(text: str, kind: str, name: str) -> str | None:
    start = re.search(rf"^[ \t]*{kind}[ \t]*=[ \t]*{name}\b", text, _LINES)
    if start is None:
        return None
    end = re.compile(rf"^[ \t]*END_{kind}\b", _LINES).search(text, start.end())
    if end is None:
        raise InputError(f"the label is cut short within {start[0].split()[-1]}")
    return text[start.end() : end.start()]


def _value(text: str, name: str) -> str | None:
    """What follows `name =`: the rest of the line, or a list in brackets that may run over several."""
    found = re.search(rf"^[ \t]*{name}[ \t]*=[ \t]*(\([^()]*\)|[^\n#/]*)", text, _LINES)
    return found[1].strip() if found else None


def _numbers(text: str, name: str, count: int) -> Array:
    value = _value(text, name)
    if value is None:
        raise InputError(f"{name} is missing")
    try:
        numbers = np.array(value.strip("()").replace(",", " ").split(), float)
    except ValueError:
        numbers = np.empty(0)
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be {count} finite numbers, not {value[:60]!r}")
    return numbers
