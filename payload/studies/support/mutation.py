"""Seeded damage to MAVLink packets and to files."""

import math
import random
import re
import struct
from collections.abc import Sequence

from payload.adapters.mavlink.dialect import mav

HEADER_BYTES = 10
ABSURD_FLOATS = (math.nan, math.inf, -math.inf, 0.0, -1.0, 3e38, -3e38, 1e-38, 1.5708, 6.28, 69.0, 299.0, 4e6)
ABSURD_WORDS = (
    *("nan", "inf", "-inf", ".nan", "0", "-1", "1", "2", "0.0", "1e-300", "1e-9", "1e9", "1e308", "-1e308"),
    *("9" * 25, "9" * 5000, '""', '"\\u0000"', "true", "[]", "[1]", "[[0, 0], [0]]", "{}", "1979-05-27", ""),
)
VALUE = re.compile(rb'(?<![\w"])(?:-?\d[\d.e+-]*|true|false|"[^"\n]*")(?![\w:])')


def packet(system: int, component: int, message_id: int, payload: bytes) -> bytes:
    """Any payload under a right checksum."""
    body = bytes([len(payload), 0, 0, 0, system, component]) + message_id.to_bytes(3, "little") + payload
    checksum: int = mav.x25crc(body + bytes([mav.mavlink_map[message_id].crc_extra])).crc
    return b"\xfd" + body + checksum.to_bytes(2, "little")


def with_absurd_field(rng: random.Random, real: bytes) -> bytes:
    """A real packet that is wrong in one field, which gets past more checks than noise does."""
    message_id = int.from_bytes(real[7:HEADER_BYTES], "little")
    layout: struct.Struct = mav.mavlink_map[message_id].unpacker
    payload = bytearray(real[HEADER_BYTES : HEADER_BYTES + real[1]].ljust(layout.size, b"\0"))
    codes = "".join(code * int(count or 1) for count, code in re.findall(r"(\d*)([a-zA-Z])", layout.format))
    index = rng.randrange(len(codes))
    start, size = struct.calcsize("<" + codes[:index]), struct.calcsize("<" + codes[index])
    if codes[index] in "fd":
        value = struct.pack("<" + codes[index], rng.choice(ABSURD_FLOATS))
    else:
        near = int.from_bytes(payload[start : start + size], "little") + rng.choice(
            (-1, 1)
        ) * 2 ** rng.randrange(8 * size)
        number = rng.choice((0, -1, 2 ** (8 * size - 1), 2 ** (8 * size - 1) - 1, near, near, near))
        value = (number % 2 ** (8 * size)).to_bytes(size, "little")
    payload[start : start + size] = value
    return packet(real[5], real[6], message_id, bytes(payload))


def noise_packet(rng: random.Random, system: int, message_ids: Sequence[int]) -> bytes:
    message_id = rng.choice(message_ids)
    size = mav.mavlink_map[message_id].unpacker.size
    payload = rng.randbytes(rng.choice((size, rng.randint(0, size))))
    return packet(
        rng.choice((system, system, rng.randrange(256))), rng.choice((1, 1, 154, 191)), message_id, payload
    )


def with_damaged_bytes(rng: random.Random, whole: bytes) -> bytes:
    data = bytearray(whole)
    for _ in range(rng.randint(1, 4)):
        at, length = rng.randrange(len(data) + 1), rng.choice((1, 1, 2, 8, 64))
        flipped = bytes(byte ^ 1 << rng.randrange(8) for byte in data[at : at + length])
        twice = bytes(data[at : at + length]) * 2
        data[at : at + length] = rng.choice((flipped, rng.randbytes(length), bytes(length), b"", twice))
    return bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.1 else data)


def with_absurd_values(rng: random.Random, text: bytes) -> bytes:
    """Mostly still well-formed, so that it reaches the code behind the parser."""
    if rng.random() < 0.2:
        return with_damaged_bytes(rng, text)
    for _ in range(rng.choice((1, 1, 2))):
        value = rng.choice(list(VALUE.finditer(text)))
        text = text[: value.start()] + rng.choice(ABSURD_WORDS).encode() + text[value.end() :]
    return text
