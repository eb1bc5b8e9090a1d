"""Formats pictures for both the monitor and the report. Positions are in `payload.coordinates`."""

import base64


def data_url(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"
