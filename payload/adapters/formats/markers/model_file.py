"""Loads the user's own detector from an ONNX file. onnxruntime is imported only then."""

import ast
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from payload.adapters.files import read_bytes, read_text
from payload.errors import InputError
from payload.extras import describe_extra, installed
from payload.records.arrays import Array
from payload.settings.detectors import ModelSettings
from payload.vision.yolo.detector import Network, YoloDetector

MAX_MODEL_BYTES, MAX_NAMES_BYTES = 1 << 30, 1 << 20
MAX_SIDE_PX = 4096
INPUT_TYPES = {"tensor(float)": np.float32, "tensor(float16)": np.float16}
LOG_FATAL_ONLY = 4
PROVIDERS = ("CUDAExecutionProvider", "CPUExecutionProvider")  # never one that sends frames elsewhere


def load_model(settings: ModelSettings) -> YoloDetector:
    assert settings.file
    if not installed("onnxruntime"):
        raise InputError(f"model.file needs {describe_extra('onnx')}")
    data = read_bytes(settings.file, "model", MAX_MODEL_BYTES)
    names = _names_in(settings.names_file) if settings.names_file else list(settings.names)
    try:
        return YoloDetector(_network(_session(data, settings.threads), settings.tile_px, names), settings)
    except InputError as error:
        raise InputError(f"cannot use the model {settings.file}: {error}") from error


def _session(data: bytes, threads: int) -> Any:
    import onnxruntime

    if data.startswith(b"PK"):
        raise InputError("it is a zip file, as PyTorch's weights are; export it to ONNX")
    if data.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer; fetch the file itself")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, LOG_FATAL_ONLY
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # the loop needs the cores too
    providers = [name for name in PROVIDERS if name in onnxruntime.get_available_providers()]
    try:
        return onnxruntime.InferenceSession(data, options, providers)
    except Exception as error:  # its errors have no base class of their own
        if "protobuf" in str(error).lower() or not data:
            raise InputError("it is damaged, cut short or not ONNX") from error
        raise InputError(f"onnxruntime cannot load it: {_brief(error)}") from error


def _network(session: Any, tile_px: int, names: list[str]) -> Network:
    if len(inputs := session.get_inputs()) != 1:
        raise InputError(f"it has {len(inputs)} inputs, and a YOLO detector has one")
    shape = [side if isinstance(side, int) and side > 0 else None for side in inputs[0].shape]
    if len(shape) != 4 or shape[0] not in (1, None) or shape[1] not in (1, 3, None):
        raise InputError(f"its input has the shape {tuple(inputs[0].shape)}, not (1, 3, height, width)")
    if inputs[0].type not in INPUT_TYPES:
        raise InputError(f"its input is a {inputs[0].type}, not of floats")
    size = shape[3] or tile_px, shape[2] or tile_px
    if max(size) > MAX_SIDE_PX:
        raise InputError(f"its input is {size[0]}x{size[1]}, and the limit is {MAX_SIDE_PX} a side")
    if not (names := names or _stated_names(session)):
        raise InputError("it does not name its classes; list them all in model.names or model.names_file")
    first = [session.get_outputs()[0].name]

    def run(planes: Array) -> Array:
        try:
            (output,) = session.run(first, {inputs[0].name: np.asarray(planes, INPUT_TYPES[inputs[0].type])})
            return np.asarray(output, np.float32)
        except Exception as error:
            raise InputError(f"it fails on a {size[0]}x{size[1]} picture: {_brief(error)}") from error

    return Network(run, size, shape[1] or 3, names)


def _stated_names(session: Any) -> list[str]:
    """Ultralytics stores them as Python would print a dict by number, or a list."""
    with suppress(ValueError, SyntaxError, TypeError, KeyError, RecursionError, MemoryError):
        names = ast.literal_eval(session.get_modelmeta().custom_metadata_map["names"][:MAX_NAMES_BYTES])
        if isinstance(names, dict):
            return [str(names[key]) for key in sorted(names, key=int)]
        if isinstance(names, list):
            return list(map(str, names))
    return []


def _names_in(path: Path) -> list[str]:
    lines = read_text(path, "list of classes", MAX_NAMES_BYTES).split("\n")
    if not (names := [line.strip() for line in lines if line.strip()]):
        raise InputError(f"the list of classes {path} is empty")
    return names


def _brief(error: Exception) -> str:
    return " ".join(str(error).rpartition(" : ")[2].split())[:200]
