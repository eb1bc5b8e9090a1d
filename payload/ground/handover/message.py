"""One find as text to read out or paste, and as a QR code for a phone."""

import io
import math
from datetime import datetime, timezone

from payload.coordinates import Notation, write_position
from payload.geometry.local_frame import LocalFrame
from payload.ground.handover.find import Find
from payload.records.arrays import Vec2
from payload.records.targets import FindStatus

QR_MODULE_PX = 8
KILOMETRES_FROM_M = 10_000


def handover_text(find: Find, home_deg: Vec2 | None) -> str:
    degrees, minutes, utm, mgrs = (
        write_position(find.position_deg, notation)
        for notation in (Notation.DEGREES, Notation.MINUTES, Notation.UTM, Notation.MGRS)
    )
    heading = find.title if find.status is FindStatus.REJECTED else f"{find.title}, {find.status.value}"
    lines = [heading, f"{degrees} (WGS 84)", minutes]
    if utm != mgrs:  # UTM does not reach the poles
        lines.append(f"UTM {utm}")
    lines += [f"MGRS {mgrs}", f"Within {math.ceil(10 * find.ellipse.major_m) / 10:g} m (95%)"]
    if find.seen_utc_s is None:
        lines.append("Time of sighting not known")
    else:
        lines.append(
            f"Last seen {datetime.fromtimestamp(find.seen_utc_s, timezone.utc):%Y-%m-%d %H:%M:%S} UTC"
        )
    if any(find.velocity_ne_m_s):
        speed_m_s = math.hypot(*find.velocity_ne_m_s)
        lines.append(f"MOVING then at {speed_m_s:.1f} m/s towards {_bearing(*find.velocity_ne_m_s)}")
    if home_deg and (home := LocalFrame(*home_deg)).reaches(*find.position_deg):
        north_m, east_m = home.to_ne(*find.position_deg)
        away_m = math.hypot(north_m, east_m)
        distance = f"{away_m:.0f} m" if away_m < KILOMETRES_FROM_M else f"{away_m / 1000:.1f} km"
        lines.append(f"From home: {distance}, bearing {_bearing(north_m, east_m)}")
    return "\n".join(lines)


def _bearing(north: float, east: float) -> str:
    return f"{round(math.degrees(math.atan2(east, north))) % 360:03d}° true"


def map_link(find: Find) -> str:
    """An RFC 5870 link, which needs no network. The query makes Android drop a pin there."""
    position = "{:.6f},{:.6f}".format(*find.position_deg)
    return f"geo:{position}?q={position}"


def qr_png(find: Find) -> bytes:
    import segno

    picture = io.BytesIO()
    # A screen does not get scuffed, so the least error correction is best: it gives the largest squares.
    segno.make_qr(map_link(find), error="l", boost_error=False).save(picture, kind="png", scale=QR_MODULE_PX)
    return picture.getvalue()
