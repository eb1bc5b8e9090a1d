"""MAVLink 2 signatures: the key, their clock, and the check against forged and replayed packets."""

import hashlib
import hmac
import os
import re
from pathlib import Path

from payload.adapters.files import read_text
from payload.adapters.mavlink.framing import SIGNATURE_BYTES, Packet
from payload.errors import InputError

EPOCH_UTC_S = 1_420_070_400  # 2015
TICKS_PER_S = 100_000
NEW_STREAM_LAG_S = 60
DIGEST_BYTES = 6
MAX_STREAMS = 64
MAX_KEY_FILE_BYTES = 1024
MIN_PASSPHRASE_LETTERS = 8
KEY_SETTING = "link.signing_key_file"


def load_key(path: Path, named_by: str = KEY_SETTING) -> bytes:
    """64 hexadecimal digits, or a passphrase, hashed as ground stations hash it."""
    if not os.path.isfile(path):  # noqa: PTH113  The name is not repeated, since it may be the key itself
        raise InputError(f"{named_by} must name a readable file that holds the key, and does not")
    text = read_text(path, "signing key file", MAX_KEY_FILE_BYTES).strip()
    if re.fullmatch(r"[0-9a-fA-F]{64}", text):
        return bytes.fromhex(text)
    if len(text) < MIN_PASSPHRASE_LETTERS or not text.isprintable():
        raise InputError(
            f"the signing key file {path} must hold one line: 64 hexadecimal digits, "
            f"or a passphrase of at least {MIN_PASSPHRASE_LETTERS} characters"
        )
    return hashlib.sha256(text.encode()).digest()


class Signer:
    """Its clock never runs back, and follows signed packets, so a computer that boots in 1970 catches up."""

    def __init__(self, key: bytes) -> None:
        self.key = key
        self._ticks_at_zero = 0
        self._newest: dict[tuple[int, int, int], int] = {}

    def ticks(self, now_s: float) -> int:
        return self._ticks_at_zero + int(now_s * TICKS_PER_S)

    def set_utc(self, utc_s: float, now_s: float) -> None:
        self._catch_up(int((utc_s - EPOCH_UTC_S) * TICKS_PER_S), now_s)

    def _catch_up(self, ticks: int, now_s: float) -> None:
        self._ticks_at_zero += max(ticks - self.ticks(now_s), 0)

    def verify(self, packet: Packet, now_s: float) -> bool:
        """pymavlink's check stores the timestamp before the signature is proven, so one bad packet
        can lock a sender out. This one stores it after."""
        if not packet.has_signature:
            return False
        digest = hashlib.sha256(self.key + packet.raw[:-DIGEST_BYTES]).digest()
        if not hmac.compare_digest(digest[:DIGEST_BYTES], packet.raw[-DIGEST_BYTES:]):
            return False
        stream = (packet.system, packet.component, packet.raw[-SIGNATURE_BYTES])
        ticks = int.from_bytes(packet.raw[1 - SIGNATURE_BYTES : -DIGEST_BYTES], "little")
        if ticks <= self._newest.get(stream, self.ticks(now_s) - NEW_STREAM_LAG_S * TICKS_PER_S):
            return False
        self._newest[stream] = ticks
        if len(self._newest) > MAX_STREAMS:
            del self._newest[min(self._newest, key=self._newest.__getitem__)]
        self._catch_up(ticks, now_s)
        return True


def signer_for(key_file: Path | None, named_by: str = KEY_SETTING) -> Signer | None:
    return Signer(load_key(key_file, named_by)) if key_file else None
