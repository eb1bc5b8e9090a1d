"""`payload plan`: the path that the planner flies to watch a point."""

import json
import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from payload.adapters.files import write_atomically
from payload.adapters.formats.lens.lens_file import lens_from_settings
from payload.adapters.formats.plans.area_file import load_fence_with_zones
from payload.adapters.formats.terrain.terrain_file import terrain_from_settings
from payload.adapters.settings_file import load_settings
from payload.cli.options import Config, Json, check_range, numbers
from payload.cli.places import frame_at, ground_about
from payload.errors import InputError
from payload.extras import GROUND_EXTRA, installed
from payload.geometry.fence import Fence
from payload.geometry.ground import MAX_RANGE_M
from payload.ground.plan.rehearsal import Rehearsal
from payload.guidance.watch import motion
from payload.guidance.watch.motion import ROW_S, PlaneState
from payload.records.arrays import Array
from payload.settings.vehicle import VehicleSettings

log = logging.getLogger(__name__)

HEADER = "t_s,north_m,east_m,heading_deg,airspeed_m_s,bank_deg"
MAX_SECONDS = 3600.0
MAX_HEIGHT_M = 5000.0
PLOT_FORMATS = ("png", "svg", "pdf")


def command(
    start: Annotated[str, typer.Option(metavar="N,E,HEADING", help="Metres from the point, and degrees.")],
    height: Annotated[float, typer.Option(help="Metres above the point.")],
    out: Annotated[Path, typer.Option(help="The path as CSV, ten rows a second.")],
    config: Config = None,
    wind: Annotated[str, typer.Option(metavar="N,E", help="The air's velocity, in m/s.")] = "0,0",
    seconds: Annotated[float, typer.Option(help="How long to fly.")] = 240.0,
    target_velocity: Annotated[str, typer.Option(metavar="N,E", help="The point's, in m/s.")] = "0,0",
    airspeed: Annotated[
        float | None, typer.Option(help="A plane's at the start; by default halfway between its limits.")
    ] = None,
    position: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="The point, to use guidance.fence and terrain.file.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the path, as PNG, SVG or PDF.")] = None,
    as_json: Json = False,
) -> None:
    """Fly the observation planner offline, to watch a point at the origin."""
    north_m, east_m, heading_deg = numbers("--start", start, "NORTH,EAST,HEADING")
    settings = load_settings(config)
    state = PlaneState(
        complex(north_m, east_m), math.radians(heading_deg % 360), _airspeed(settings.vehicle, airspeed), 0.0
    )
    rehearsal = Rehearsal(
        settings=settings,
        lens=lens_from_settings(settings),
        start=state,
        height_m=height,
        seconds=seconds,
        wind_m_s=complex(*numbers("--wind", wind, "NORTH,EAST")),
        target_m_s=complex(*numbers("--target-velocity", target_velocity, "NORTH,EAST")),
    )
    _check_ranges(rehearsal)
    _check_outputs(out, plot, config)
    rehearsal = _placed(rehearsal, position)
    _check_safe(rehearsal, np.array([state.place_m]))
    path = rehearsal.fly()
    _check_safe(rehearsal, path.rows.place_m)
    write_atomically(out, _as_csv(path))
    if plot:
        from payload.ground.plan.plot import plot as draw

        write_atomically(plot, draw(rehearsal, path, plot.suffix[1:].lower()))
    summary = _summary(rehearsal, path)
    print(json.dumps(summary) if as_json else _as_text(summary))


def _airspeed(vehicle: VehicleSettings, given_m_s: float | None) -> float:
    if given_m_s is None:
        return vehicle.cruise_m_s
    if vehicle.kind != "plane":
        raise InputError("--airspeed is for a plane; a copter starts from a hover")
    check_range("--airspeed", given_m_s, vehicle.min_airspeed_m_s, vehicle.max_airspeed_m_s, "m/s")
    return given_m_s


def _check_ranges(rehearsal: Rehearsal) -> None:
    vehicle, guidance, height_m = rehearsal.settings.vehicle, rehearsal.settings.guidance, rehearsal.height_m
    check_range("--height", height_m, 1, MAX_HEIGHT_M, "m")
    check_range("--seconds", rehearsal.seconds, ROW_S, MAX_SECONDS)
    if _size(rehearsal.start.place_m) > MAX_RANGE_M:
        raise InputError(f"--start must be within {MAX_RANGE_M:g} m of the point")
    is_plane = vehicle.kind == "plane"
    if is_plane and _size(rehearsal.wind_m_s) >= vehicle.max_airspeed_m_s:
        raise InputError(
            f"--wind must be slower than vehicle.max_airspeed_m_s ({vehicle.max_airspeed_m_s:g})"
        )
    fastest_m_s = vehicle.max_airspeed_m_s if is_plane else vehicle.max_speed_m_s
    if _size(rehearsal.target_m_s - is_plane * rehearsal.wind_m_s) >= fastest_m_s:
        raise InputError(f"--target-velocity outruns the aircraft, which flies at up to {fastest_m_s:g} m/s")
    if not guidance.min_clearance_m <= height_m <= guidance.max_height_m:
        log.warning(
            "in flight, [guidance] would keep the height from %g to %g m",
            *(guidance.min_clearance_m, guidance.max_height_m),
        )


def _size(vector: complex) -> float:
    return math.hypot(vector.real, vector.imag)  # abs() would raise on overflow


def _check_outputs(out: Path, plot: Path | None, config: Path | None) -> None:
    """Checked before planning, so that a bad path does not waste the work."""
    files = [file.resolve() for file in (out, plot, config) if file]
    if len(set(files)) < len(files):
        raise InputError("--out, --plot and --config must be different files")
    for option, file in (("--out", out), ("--plot", plot)):
        if file and file.exists() and not file.is_file():
            raise InputError(f"{option} must name a file, and {file} is not one")
    if plot and plot.suffix[1:].lower() not in PLOT_FORMATS:
        raise InputError(f"--plot must end in .{', .'.join(PLOT_FORMATS)}, not {plot.name!r}")
    if plot and not installed("matplotlib"):
        raise InputError(f"--plot needs {GROUND_EXTRA}")


def _placed(rehearsal: Rehearsal, position: str | None) -> Rehearsal:
    """Locates the problem on Earth, with its fence and terrain.

    The default fence is left out, since it is about home, which is not known here.
    """
    settings, guidance = rehearsal.settings, rehearsal.settings.guidance
    drawn = load_fence_with_zones(guidance.fence, guidance.fence_shapes) if guidance.fence else None
    terrain = terrain_from_settings(settings)
    if drawn is None and "fence_radius_m" in guidance.model_fields_set:
        rehearsal = replace(rehearsal, fence=Fence.circle((0.0, 0.0), guidance.fence_radius_m))
    if position is None:
        if drawn is not None or terrain is not None:
            log.warning("guidance.fence and terrain.file are left out; give --position=LAT,LON to use them")
        return rehearsal
    local = frame_at("--position", position)
    if drawn is not None:
        if not local.reaches(*drawn.outline_deg[0]):
            raise InputError(f"--position {position} is nowhere near {guidance.fence}")
        outline, *zones = (
            np.column_stack(local.to_ne(*ring.T)) for ring in (drawn.outline_deg, *drawn.holes_deg)
        )
        rehearsal = replace(rehearsal, fence=Fence(outline, tuple(zones)))
    if terrain is not None:
        rehearsal = replace(rehearsal, terrain=ground_about(local, terrain))
    return rehearsal


def _check_safe(rehearsal: Rehearsal, places_m: Array) -> None:
    north_m, east_m = places_m.real.copy(), places_m.imag.copy()
    what = "the path" if len(places_m) > 1 else "--start"
    advice = "; start elsewhere, or give it more room" if len(places_m) > 1 else ""
    if rehearsal.fence and not all(map(rehearsal.fence.contains, north_m, east_m)):
        zones = " and outside its keep-out zones" if rehearsal.fence.zones_ne_m else ""
        raise InputError(f"{what} is not inside the fence{zones}{advice}")
    heights_m = rehearsal.alt_amsl_m - rehearsal.ground.height_amsl_m(north_m, east_m)
    if rehearsal.terrain and not (heights_m >= rehearsal.settings.guidance.min_clearance_m).all():
        raise InputError(f"{what} is over unknown ground, or below guidance.min_clearance_m{advice}")


def _as_csv(path: motion.PlannedPath) -> str:
    places_m, headings_rad, airspeeds_m_s, banks_rad = path.rows
    headings_deg = np.round(np.degrees(headings_rad), 4) % 360
    table = np.column_stack(
        [places_m.real, places_m.imag, headings_deg, airspeeds_m_s, np.degrees(banks_rad)]
    )
    rows = (",".join(f"{value:.4f}" for value in row) for row in np.round(table, 4) + 0.0)
    return "\n".join([HEADER, *(f"{t_s:.1f},{row}" for t_s, row in zip(path.times_s, rows, strict=True)), ""])


def _summary(rehearsal: Rehearsal, path: motion.PlannedPath) -> dict[str, float | None]:
    seen = rehearsal.in_view(path)
    rows = np.flatnonzero(seen)
    gaps = np.diff(rows, append=len(seen)) - 1
    return {
        "version": 1,
        "seconds": round(float(path.times_s[-1]), 1),
        "in_view_share": round(float(seen.mean()), 4),
        "first_in_view_s": round(float(rows[0] * ROW_S), 1) if len(rows) else None,
        "longest_gap_s": round(float(gaps.max() * ROW_S), 1) if len(rows) else None,
    }


def _as_text(summary: dict[str, float | None]) -> str:
    if summary["first_in_view_s"] is None:
        return "The point is never in view. Check camera.mount_deg, --height, --start and --seconds."
    text = "In view {in_view_share:.1%} of {seconds:g} s: first at {first_in_view_s:g} s, "
    return (text + "and then never out of view for more than {longest_gap_s:g} s.").format_map(summary)
