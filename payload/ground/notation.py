"""Formats positions and pictures for both the monitor and the report."""

import base64

MINUTE_PARTS = 10_000


def degrees_and_minutes(lat_deg: float, lon_deg: float) -> str:
    return f"{_minutes(lat_deg, 2, 'NS')} {_minutes(lon_deg, 3, 'EW')}"


def _minutes(angle_deg: float, digits: int, sides: str) -> str:
    """Rounded as a whole, so that it never reads 60 minutes."""
    degrees, parts = divmod(round(abs(angle_deg) * 60 * MINUTE_PARTS), 60 * MINUTE_PARTS)
    return f"{degrees:0{digits}d}°{parts / MINUTE_PARTS:07.4f}'{sides[angle_deg < 0]}"


def data_url(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"
