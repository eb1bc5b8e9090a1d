"""A trained colour classifier as JSON, with its two tables deflated and in base64."""

import base64
import json
import zlib
from pathlib import Path

import numpy as np

from payload.adapters.files import read_text, write_atomically
from payload.errors import InputError
from payload.records.arrays import Array
from payload.vision.colour.cells import CELLS
from payload.vision.colour.classifier import ColourClassifier

FORMAT = "payload colour classifier"
VERSION = 1
MAX_BYTES = 1 << 20


def save_classifier(path: Path, classifier: ColourClassifier) -> None:
    content = {
        "format": FORMAT,
        "version": VERSION,
        "colours": classifier.colours,
        "likeliest": _pack(classifier.likeliest),
        "probability": _pack(classifier.probability),
    }
    write_atomically(path, json.dumps(content, indent=2) + "\n")


def load_classifier(path: Path) -> ColourClassifier:
    try:
        content = json.loads(read_text(path, "classifier", MAX_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"the classifier {path} is cut short or is not JSON: {error}") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is not a colour classifier")
    if content.get("version") != VERSION:
        raise InputError(f"{path} has version {content.get('version')!r}, but this release reads {VERSION}")
    names = content.get("colours")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError(f"the classifier {path} has no list of colour names")
    try:
        tables = _unpack(content["likeliest"]), _unpack(content["probability"])
        return ColourClassifier(tuple(name.strip().lower() for name in names), *tables)
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"the classifier {path} is damaged: {error}") from error


def _pack(table: Array) -> str:
    return base64.b64encode(zlib.compress(table.tobytes())).decode()


def _unpack(text: str) -> Array:
    inflater = zlib.decompressobj()
    table = inflater.decompress(base64.b64decode(text), CELLS + 1)
    if not inflater.eof:
        raise ValueError("a table is cut short or too long")
    return np.frombuffer(table, np.uint8)
