import struct

import numpy as np
import PIL.Image
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL.PngImagePlugin import PngInfo

from payload.adapters.formats.photos import xmp
from payload.adapters.formats.photos.xmp import parse_xmp, read_xmp

DJI = 'xmlns:drone-dji="http://www.dji.com/drone-dji/1.0/"'
YAW = {"dji:gimbalyawdegree": "+12.5"}


def packet(inner):
    return f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF>{inner}</rdf:RDF></x:xmpmeta>'.encode("latin-1")


PLAIN = packet(f'<rdf:Description {DJI} drone-dji:GimbalYawDegree="+12.5"/>')


@pytest.mark.parametrize(
    "inner",
    [
        f"<rdf:Description {DJI}><drone-dji:GimbalYawDegree>\n+12.5 </drone-dji:GimbalYawDegree>"
        "</rdf:Description>",
        "<rdf:Description xmlns:n1='http://www.dji.com/drone-dji/1.0' n1:GimbalYawDegree='+12.5'/>",
        '<rdf:Description drone-dji:GimbalYawDegree="+12.5" drone-dji:GimbalYawDegree="3" a:b="" a:b=""/>',
        '<rdf:Description drone-dji:GimbalYawDegree="+12.5" dc:title="R&D \0\xe9 &x;"/>',
        '<!-- drone-dji:GimbalYawDegree="1" --><rdf:Description other:GimbalYawDegree="2">'
        '<other:History drone-dji:GimbalYawDegree="3"/></rdf:Description>'
        '<rdf:Description drone-dji:GimbalYawDegree="+12.5"/>',
    ],
    ids=["element", "own prefix", "repeats", "stray bytes", "lookalikes"],
)
def test_every_spelling_of_a_property_reads_the_same(inner):
    assert parse_xmp([packet(inner)]) == xmp.Xmp(YAW)


def test_structures_keep_their_fields_apart_and_lists_are_joined():
    found = parse_xmp(
        [
            packet(
                '<drone-skydio:A drone-skydio:Yaw="1"/>'
                '<drone-skydio:B rdf:parseType="Resource">'
                "<drone-skydio:Yaw>5/2</drone-skydio:Yaw></drone-skydio:B>"
                '<drone-skydio:C><rdf:Description drone-skydio:Yaw="3"/></drone-skydio:C>'
                "<Camera:Terms><rdf:Seq> <rdf:li>1</rdf:li> <rdf:li>-2e-1</rdf:li> </rdf:Seq></Camera:Terms>"
            )
        ]
    )
    assert [found.number(f"skydio:{name}/yaw") for name in "abc"] == [1, 2.5, 3]
    assert found.numbers("camera:terms") == [1, -0.2]


@pytest.mark.parametrize("text", ["", "nan", "1e999", "1/0", "12,5", "north", "1" * 400])
def test_what_is_no_number_is_not_read_as_one(text):
    assert xmp.to_number(text) is None


def read(path):
    with PIL.Image.open(path) as picture:
        return read_xmp(path, picture)


def jpeg_with(path, *segments, trailer=b""):
    PIL.Image.new("RGB", (8, 8)).save(path, "JPEG")
    data = path.read_bytes()
    header = b"".join(b"\xff\xe1" + struct.pack(">H", len(each) + 2) + each for each in segments)
    path.write_bytes(data[:2] + header + data[2:] + trailer)
    return path


def test_a_packet_is_found_wherever_it_is(tmp_path):
    standard = b"http://ns.adobe.com/xap/1.0/\0"
    parts = [
        b"http://ns.adobe.com/xmp/extension/\0"
        + b"A" * 32
        + struct.pack(">II", len(PLAIN), at)
        + PLAIN[at : at + 60]
        for at in range(0, len(PLAIN), 60)
    ]
    text = PngInfo()
    text.add_itxt("XML:com.adobe.xmp", PLAIN.decode(), zip=True)
    PIL.Image.new("RGB", (8, 8)).save(tmp_path / "zipped.png", pnginfo=text)
    for path in (
        jpeg_with(tmp_path / "late.jpg", *[bytes(60_000)] * 12, standard + PLAIN),
        jpeg_with(tmp_path / "split.jpg", standard + packet(""), *reversed(parts)),
        jpeg_with(tmp_path / "trailer.jpg", standard + packet(""), trailer=bytes(300_000) + PLAIN),
        jpeg_with(tmp_path / "preview.jpg", standard + PLAIN, trailer=PLAIN.replace(b"12.5", b"99")),
        tmp_path / "zipped.png",
    ):
        assert read(path).values == YAW, path.name


@pytest.mark.parametrize(
    "bad",
    [
        PLAIN[:-30],
        packet("<a>" * 100 + "</a>" * 100),
        packet(f'<rdf:Description drone-dji:GimbalYawDegree="1"/>{" " * xmp.MAX_PACKET_BYTES}'),
    ],
    ids=["cut", "deep", "huge"],
)
def test_a_packet_beyond_the_limits_is_damaged(tmp_path, bad):
    assert read(jpeg_with(tmp_path / "a.jpg", trailer=bad)) == xmp.Xmp({}, damaged=True)


def test_entities_are_never_expanded(tmp_path):
    declared = b'<!DOCTYPE x [<!ENTITY e "45">]>' + packet(
        '<rdf:Description drone-dji:GimbalYawDegree="&e;"/>'
    )
    assert read(jpeg_with(tmp_path / "a.jpg", trailer=declared)).number("dji:gimbalyawdegree") is None


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, len(PLAIN) - 1), st.integers(0, 255)), max_size=4))
def test_a_mutated_packet_raises_nothing(changes):
    mutant = np.frombuffer(PLAIN, np.uint8).copy()
    for at, byte in changes:
        mutant[at] = byte
    assert len(parse_xmp([mutant.tobytes()]).values) <= 1
