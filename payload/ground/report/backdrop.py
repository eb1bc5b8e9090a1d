"""The mosaic under the report's map: the one that a replay left in the log, or else one from logged poses."""

import bisect
import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np
from matplotlib.image import AxesImage
from matplotlib.transforms import Affine2D

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.adjusted import MOSAIC_SIDE_PX, logged_mosaic
from payload.adapters.flight_log.reader import FlightLog
from payload.estimation.survey.mosaic import Mosaic
from payload.geometry.local_frame import LocalFrame
from payload.geometry.rotations import turned_mount_deg
from payload.ground.report.digest import LogDigest
from payload.pipeline import Assets
from payload.records.targets import Biases, Target
from payload.runtime.replay.adjuster import Adjuster
from payload.runtime.replay.recording import Recording, ReplayStep
from payload.settings import Settings
from payload.settings.changed import with_values

# Reading a long log whole would take minutes, so only the frames about its finds are drawn.
WHOLE_FLIGHT_S = 240.0
AROUND_FIND_S, TELEMETRY_MARGIN_S = 5.0, 3.0
MAX_FINDS = 12


def mosaic_of(
    flight: FlightLog, digest: LogDigest, settings: Settings, assets: Assets | None, finds: Sequence[Target]
) -> Mosaic | None:
    if digest.mosaic:
        return logged_mosaic(digest.mosaic)
    if assets is None or not settings.record.frame_rate_hz or digest.adjustment:
        return None
    spans_s = [(-math.inf, math.inf)]
    if digest.step_s[-1] - digest.step_s[0] > WHOLE_FLIGHT_S:
        moments_s = [t_s for find in finds[:MAX_FINDS] for t_s in (find.first_seen_s, find.last_seen_s)]
        spans_s = [(t_s - AROUND_FIND_S, t_s + AROUND_FIND_S) for t_s in sorted(moments_s)]
    if not spans_s or next(flight.scanner.messages([layout.FRAMES]), None) is None:
        return None
    if digest.biases.items:
        settings = _with_biases(settings, digest.biases.items[-1][1])
    with closing(Adjuster(Recording(settings, assets, None, ()), use_features=False)) as adjuster:
        for step in _steps(flight, spans_s, digest.step_s[0]):
            adjuster.hear(step)
        adjusted = adjuster.finish()
        return adjuster.mosaic(adjusted.flight, MOSAIC_SIDE_PX // 2) if adjusted else None


def _with_biases(settings: Settings, biases: Biases) -> Settings:
    """What the flight's filter learned."""
    settings = with_values(
        settings, "camera", mount_deg=turned_mount_deg(settings.camera.mount_deg, biases.mount_rad)
    )
    delays_s = {"position_delay_s": biases.position_delay_s, "camera_delay_s": biases.camera_delay_s}
    return with_values(settings, "locate", height_bias_m=biases.height_m, **delays_s)


def _steps(flight: FlightLog, spans_s: Sequence[tuple[float, float]], start_s: float) -> Iterator[ReplayStep]:
    """Those within the spans. Those at the start or with a home position fix the ground's height."""
    ends_s, pictures = [end_s for _, end_s in spans_s], []

    def is_within(time_s: float, margin_s: float) -> bool:
        span = bisect.bisect(ends_s, time_s - margin_s)
        return span < len(spans_s) and spans_s[span][0] - margin_s <= time_s

    for topic, time_s, data in flight.scanner.messages([layout.STEP, layout.FRAMES]):
        if topic == layout.FRAMES:
            if is_within(time_s, 0.0) and (picture := flight.decode(topic, data)):
                pictures.append((topic, picture))
        elif is_within(time_s, TELEMETRY_MARGIN_S) or time_s < start_s + AROUND_FIND_S or b'"Home"' in data:
            if step := flight.decode(topic, data):
                yield ReplayStep(step.now_s, 0.0, step.frame, step.telemetry, pictures=pictures)
            pictures = []


def draw(axes: Any, mosaic: Mosaic, local: LocalFrame) -> None:
    """On axes of east and north."""
    step_m, (rows, columns) = mosaic.metres_per_px, mosaic.seen.shape
    north_m, east_m = (
        mosaic.north_m - step_m * np.array([0, 0, rows]),
        mosaic.west_m + step_m * np.array([0, columns, 0]),
    )
    corner, right, bottom = np.column_stack(local.to_ne(*mosaic.local.to_lat_lon(north_m, east_m))[::-1])
    placed = Affine2D.from_values(*right - corner, *bottom - corner, *corner)
    image = AxesImage(axes, extent=(0, 1, 1, 0), zorder=0.6)  # over the grid; `imshow` would reset limits
    image.set(data=np.dstack([mosaic.image[:, :, ::-1], mosaic.seen]), transform=placed + axes.transData)
    axes.add_image(image).set_clip_path(axes.patch)
    axes.update_datalim([corner, right + bottom - corner])
