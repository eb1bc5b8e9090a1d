"""Tells a file's format by its content, and reads the shapes in it."""

import io
import json
import logging
import zipfile
import zlib
from collections.abc import Iterator
from xml.etree.ElementTree import ParseError

from payload.adapters.files import MAX_TEXT_BYTES, UnknownEncoding, decode_text
from payload.adapters.formats.plans import map_shapes, planner_shapes
from payload.adapters.formats.plans.shapes import MALFORMED, Drawing, Place, Shape, collect
from payload.errors import InputError

SHAPEFILE_START = b"\0\0\x27\x0a"
SHAPEFILE_ADVICE = "it is a shapefile; export it as GeoJSON or KML"

log = logging.getLogger(__name__)


def parse_drawing(data: bytes, file_name: str) -> Drawing:
    """Its errors give the cause, and leave it to the caller to name the file."""
    if data.startswith(SHAPEFILE_START):
        raise InputError(SHAPEFILE_ADVICE)
    try:
        documents = _unzipped(data) if data.startswith(b"PK\3\4") else [data]
        return collect(item for document in documents for item in _decoded_items(document, file_name))
    except (InputError, json.JSONDecodeError, ParseError) as error:
        raise InputError(str(error)) from error
    except MALFORMED as error:
        raise InputError(f"a polygon in it is malformed ({error})") from error


def _unzipped(data: bytes) -> list[bytes]:
    """Every KML file, since the main one may only link to a file for each layer."""
    documents, room = [], MAX_TEXT_BYTES
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            for name in (name for name in names if name.lower().endswith(".kml")):
                with archive.open(name) as file:
                    documents.append(file.read(room + 1))
                if (room := room - len(documents[-1])) < 0:
                    raise InputError(f"its KML is larger than the limit of {MAX_TEXT_BYTES >> 20} MiB")
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise InputError(f"it begins as a KMZ does, but cannot be unzipped ({error})") from error
    if not documents:
        is_shapefile = any(name.lower().endswith(".shp") for name in names)
        raise InputError(SHAPEFILE_ADVICE if is_shapefile else "it is a zip file with no KML in it")
    return documents


def _decoded_items(data: bytes, file_name: str) -> Iterator[Shape | Place]:
    """The corners are readable in any code page, so an unknown one costs only the names."""
    try:
        text = decode_text(data)
    except UnknownEncoding as unknown:
        try:
            items = list(_items(data.decode(errors="replace"), file_name))
        except (json.JSONDecodeError, ParseError) as error:
            raise unknown from error
        log.warning("the names in %s cannot be read: %s", file_name, unknown)
        return iter(items)
    return _items(text, file_name)


def _items(text: str, file_name: str) -> Iterator[Shape | Place]:
    start = text.lstrip()[:1]
    if start == "<":
        return map_shapes.from_xml(text)
    if start == "{":
        document = json.loads(text, object_hook=lambda table: {key.lower(): table[key] for key in table})
        is_plan = document.keys() & {"mission", "geofence", "filetype"}
        return planner_shapes.from_plan(document) if is_plan else map_shapes.from_geojson(document)
    if "QGC" in text[:1000].upper() and "WPL" in text[:1000].upper():
        return planner_shapes.from_wpl(text)
    return planner_shapes.from_corner_list(text, file_name)
