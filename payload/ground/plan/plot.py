"""A rehearsed path from above, with its bank and airspeed."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from payload.ground.plan.rehearsal import Rehearsal
from payload.guidance.watch.motion import PlannedPath
from payload.records.arrays import Array

SEEN, UNSEEN, TARGET = "#0072b2", "#b0b0b0", "#d55e00"


def plot(rehearsal: Rehearsal, path: PlannedPath, file_format: str) -> bytes:
    seen, vehicle = rehearsal.in_view(path), rehearsal.settings.vehicle
    figure = Figure(figsize=(12, 6), layout="constrained")
    axes = figure.subplot_mosaic([["map", "bank"], ["map", "airspeed"]])
    wind_m_s = rehearsal.wind_m_s
    figure.suptitle(
        f"In view {seen.mean():.1%} of {path.times_s[-1]:g} s from {rehearsal.height_m:g} m, "
        f"with the air moving {wind_m_s.real:g} m/s north and {wind_m_s.imag:g} m/s east"
    )
    _draw_map(axes["map"], rehearsal, path, seen)
    for name, label, values, limits in (
        (
            "bank",
            "bank (degrees)",
            np.degrees(path.rows.bank_rad),
            (-vehicle.max_bank_deg, vehicle.max_bank_deg),
        ),
        (
            "airspeed",
            "airspeed (m/s)",
            path.rows.airspeed_m_s,
            (vehicle.min_airspeed_m_s, vehicle.max_airspeed_m_s),
        ),
    ):
        _draw_line(axes[name], path.times_s, values, seen)
        axes[name].set(xlabel="time (s)", ylabel=label)
        for limit in limits if vehicle.kind == "plane" else ():
            axes[name].axhline(limit, color="black", linestyle=":", linewidth=0.8)
    picture = io.BytesIO()
    figure.savefig(picture, format=file_format, dpi=110)
    return picture.getvalue()


def _draw_line(axes: Axes, x: Array, y: Array, seen: Array) -> None:
    axes.plot(x, y, color=UNSEEN, linewidth=1, label="out of view")
    axes.plot(x, np.where(seen, y, np.nan), color=SEEN, linewidth=1.6, label="in view")


def _draw_map(axes: Axes, rehearsal: Rehearsal, path: PlannedPath, seen: Array) -> None:
    places_m, target_m = path.rows.place_m, rehearsal.target_m_s * path.times_s[[0, -1]]
    _draw_line(axes, places_m.imag, places_m.real, seen)
    axes.plot(places_m[0].imag, places_m[0].real, "ko", label="start")
    axes.plot(target_m.imag, target_m.real, "--X", color=TARGET, markersize=9, markevery=[1], label="target")
    if rehearsal.fence is not None:
        north_m, east_m = rehearsal.fence.corners_ne_m.T
        axes.fill(east_m, north_m, fill=False, edgecolor="black", label="fence")
        for index, zone in enumerate(rehearsal.fence.zones_ne_m):
            label = None if index else "keep-out zone"
            axes.fill(*zone.T[::-1], fill=False, edgecolor="black", hatch="//", label=label)
    axes.set(xlabel="east (m)", ylabel="north (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="best", fontsize="small")
