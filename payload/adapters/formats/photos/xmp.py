"""Finds the XMP packets in a picture file and parses them as XML.

A property's key is its namespace's short name and its own name in lower case: `dji:gimbalyawdegree`. A field
of a structure follows a slash: `skydio:cameraorientationned/pitch`. Unknown namespaces are left out.
"""

import math
import mmap
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

import PIL.Image

MAX_PACKET_BYTES = 4 << 20
MAX_SEARCHED_BYTES = 512 << 20
MAX_PACKETS = 16
MAX_DEPTH = 32
MAX_REPEATED_ATTRIBUTES = 8

RDF = "rdf"
# By address, without the scheme, "www." and the last slash, on which writers differ.
NAMESPACES = {
    "w3.org/1999/02/22-rdf-syntax-ns#": RDF,
    "dji.com/drone-dji/1.0": "dji",
    "skydio.com/drone-skydio/1.0": "skydio",
    "parrot.com/drone-parrot/1.0": "parrot",
    "yuneec.com/drone-yuneec/1.0": "yuneec",
    "ns.sensefly.com/sensefly/1.0": "sensefly",
    "ns.sensefly.com/camera/1.0": "camera",
    "pix4d.com/camera/1.0": "camera",
    "ns.adobe.com/exif/1.0": "exif",
    "ns.google.com/photos/1.0/panorama": "panorama",
}
# Some firmware leaves a prefix undeclared or gives it a new address, so the customary prefixes count too.
PREFIXES = {
    "rdf": RDF,
    "drone-dji": "dji",
    "drone": "dji",  # Autel's later firmware
    "drone-skydio": "skydio",
    "drone-parrot": "parrot",
    "drone-yuneec": "yuneec",
    "sensefly": "sensefly",
    "camera": "camera",
    "exif": "exif",
    "gpano": "panorama",
}

_STANDARD, _EXTENSION = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_EXTENSION_ID_BYTES, _EXTENSION_HEADER_BYTES = 32, 40  # the id, the whole length and this part's offset
_ROOT = re.compile(rb"<([\w-]{1,32}:(?:xmpmeta|xapmeta|RDF))[\s>]")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&(?!(?:amp|lt|gt|quot|apos);)")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?:/(\d+))?")


@dataclass(frozen=True, slots=True)
class Xmp:
    values: Mapping[str, str] = field(default_factory=dict)  # the items of a list are joined by commas
    damaged: bool = False  # a packet is cut short, too large or not XML

    def text(self, key: str) -> str:
        return self.values.get(key, "")

    def number(self, *keys: str) -> float | None:
        """The first of these properties that holds a number."""
        return next((value for key in keys if (value := to_number(self.text(key))) is not None), None)

    def numbers(self, key: str) -> list[float]:
        """Those after any semicolon, separated by commas. Empty if one of them is no number."""
        values = [to_number(part) for part in self.text(key).rpartition(";")[2].split(",")]
        return [] if None in values else [value or 0.0 for value in values]


def to_number(text: str) -> float | None:
    """A decimal or a fraction."""
    match = _NUMBER.fullmatch(text.strip()) if len(text) < 100 else None
    if match is None or not (divisor := float(match[2] or 1)):
        return None
    return value if math.isfinite(value := float(match[1]) / divisor) else None


def read_xmp(path: Path, picture: PIL.Image.Image) -> Xmp:
    """The whole file is searched only if its header has no drone's tags, since a card is slow to read."""
    in_header = [packet for block in _header_blocks(picture) for packet in _packets(block)]
    xmp = parse_xmp(in_header)
    if any(not key.startswith("exif:") for key in xmp.values):
        return xmp
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return parse_xmp([*in_header, *_packets(data)])


def _header_blocks(picture: PIL.Image.Image) -> Iterator[bytes]:
    """A JPEG splits a packet of over 64 kB among segments, and a PNG may compress its packet."""
    extensions: dict[bytes, list[bytes]] = defaultdict(list)
    for _, segment in getattr(picture, "applist", ()):
        if segment.startswith(_STANDARD):
            yield segment
        elif segment.startswith(_EXTENSION):
            part = segment[len(_EXTENSION) :]
            extensions[part[:_EXTENSION_ID_BYTES]].append(part)
    for parts in extensions.values():
        yield b"".join(part[_EXTENSION_HEADER_BYTES:] for part in sorted(parts))
    if isinstance(text := picture.info.get("XML:com.adobe.xmp"), str):
        yield text.encode(errors="replace")


def _packets(data: bytes | mmap.mmap) -> Iterator[bytes]:
    """Each starts at its root element, so no document type, and thus no entity, can reach the parser."""
    at = 0
    for _ in range(MAX_PACKETS):
        if not (root := _ROOT.search(data, at, MAX_SEARCHED_BYTES)):
            return
        closing, limit = b"</" + root[1], root.start() + MAX_PACKET_BYTES
        end = data.find(closing, root.start(), limit)
        at = root.end() if end < 0 else end
        yield data[root.start() : at] + (b"" if end < 0 else closing + b">")


def parse_xmp(packets: Iterable[bytes]) -> Xmp:
    """The first value of each property stands: a later packet may be an embedded preview's."""
    values: dict[str, str] = {}
    damaged = False
    for packet in packets:
        found = _parse(_NOT_XML.sub(" ", packet.decode(errors="replace")).encode())
        values, damaged = (found or {}) | values, damaged or found is None
    return Xmp(values, damaged)


def _parse(packet: bytes) -> dict[str, str] | None:
    for _ in range(MAX_REPEATED_ATTRIBUTES):
        reader, parser = _PropertyReader(), expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
        parser.CharacterDataHandler = reader.hear_text
        try:
            parser.Parse(packet, True)
            return reader.values
        except RecursionError:
            return None
        except expat.ExpatError as error:
            if expat.errors.messages[error.code] != expat.errors.XML_ERROR_DUPLICATE_ATTRIBUTE:
                return None
            # Editors repeat attributes. Renaming the repeat leaves the first value standing.
            at = parser.ErrorByteIndex
            packet = packet[:at] + b"repeat%d." % at + packet[at:]
    return None


@dataclass(frozen=True, slots=True)
class _Element:
    key: str | None  # of the property that it is, or is inside; None inside an unknown namespace
    addresses: Mapping[str, str]  # by prefix
    is_item: bool = False
    text: list[str] = field(default_factory=list)


class _PropertyReader:
    """Resolves prefixes itself, because the parser would reject a whole packet for one undeclared prefix."""

    def __init__(self) -> None:
        self.values: dict[str, str] = {}
        self._open = [_Element("", {})]

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self._open) > MAX_DEPTH:
            raise RecursionError
        parent = self._open[-1]
        declared = {key[6:]: value for key, value in attributes.items() if key.partition(":")[0] == "xmlns"}
        addresses = {**parent.addresses, **declared} if declared else parent.addresses
        is_root = len(self._open) == 1
        key = parent.key if is_root else _key(parent.key, name, addresses)
        self._open.append(_Element(key, addresses, is_item=key == parent.key and name.endswith(":li")))
        for attribute, value in attributes.items():
            if ":" in attribute and (inner := _key(key, attribute, addresses)) and inner != key:
                self.values.setdefault(inner, value.strip())

    def hear_text(self, text: str) -> None:
        self._open[-1].text.append(text)

    def end(self, _: str) -> None:
        element = self._open.pop()
        if not (element.key and (text := "".join(element.text).strip())):
            return
        parent = self._open[-1]
        if element.is_item:
            parent.text.append(f",{text}")
        else:
            self.values.setdefault(element.key, ",".join(map(str.strip, text.lstrip(",").split(","))))


def _key(parent: str | None, name: str, addresses: Mapping[str, str]) -> str | None:
    prefix, _, own = name.rpartition(":")
    address = addresses.get(prefix, "").lower().rpartition("://")[2].removeprefix("www.").rstrip("/")
    namespace = NAMESPACES.get(address) or PREFIXES.get(prefix.lower())
    if parent is None or namespace is None:
        return None
    if namespace == RDF:
        return parent
    return f"{parent}/{own.lower()}" if parent else f"{namespace}:{own.lower()}"
