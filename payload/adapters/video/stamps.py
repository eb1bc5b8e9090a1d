"""A frame's name in the video and in a snapshot: its stamp, on RTP's 32-bit clock of 90 kHz."""

TICKS_PER_S = 90_000
TICKS = 2**32


def to_ticks(stamp_s: float) -> int:
    return round(stamp_s * TICKS_PER_S) % TICKS


def from_ticks(ticks: int, now_s: float) -> float:
    """The clock wraps every 13 hours, so this is the nearest time with that name."""
    ahead = (ticks - to_ticks(now_s) + TICKS // 2) % TICKS - TICKS // 2
    return now_s + ahead / TICKS_PER_S
