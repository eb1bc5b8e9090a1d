"""`payload coverage`: what a mission will see, or what a flight saw."""

import contextlib
import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from payload.adapters.assets import load_assets
from payload.adapters.files import write_atomically
from payload.adapters.formats.autopilot.log_file import AUTOPILOT_LOG_SUFFIXES, read_autopilot_log
from payload.adapters.formats.plans.area_file import load_area
from payload.adapters.formats.plans.mission_file import load_mission
from payload.adapters.formats.results.geotiff import write_bands
from payload.adapters.settings_file import load_settings
from payload.cli.coverage_output import as_text
from payload.cli.flights import open_flight
from payload.cli.options import Json, check_folder, numbers
from payload.cli.places import frame_at, ground_about
from payload.errors import InputError
from payload.extras import GROUND_EXTRA, installed
from payload.geometry.area import Area
from payload.geometry.ground import FlatGround, Ground
from payload.geometry.lens import Lens
from payload.ground.coverage.ceiling import ceiling
from payload.ground.coverage.flown import follow, with_steady_frames
from payload.ground.coverage.maps import Coverage, area_under, cover
from payload.ground.coverage.orbit import best_orbit, looks_aside
from payload.ground.coverage.rehearsal import rehearse
from payload.ground.coverage.route import route_of
from payload.ground.coverage.sortie import Sortie
from payload.records.arrays import Vec2
from payload.runtime.replay.player import Recording
from payload.settings import Settings

VERSION = 1
GEOTIFF_NAME, PICTURE_NAME = "coverage.tif", "coverage.png"
MAX_AIRCRAFT = 16
GAPS_LISTED = 50
SHARED_KEYS = ("target_size_m", "cell_m", "last_known_deg", "last_known_sigma_m")

log = logging.getLogger(__name__)


def command(
    flights: Annotated[
        list[Path] | None,
        typer.Argument(
            help="For each aircraft: a mission, a payload or autopilot log, or a folder of frames."
        ),
    ] = None,
    configs: Annotated[
        list[Path] | None, typer.Option("--config", "-c", help="Settings file: one for all, or one for each.")
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="Folder for the picture and GeoTIFF.")] = Path(
        "out"
    ),
    area: Annotated[
        Path | None, typer.Option(help="The ground to cover, in any format of search.area.")
    ] = None,
    marker_m: Annotated[
        float | None, typer.Option(help="The marker's size, for search.target_size_m.")
    ] = None,
    wind: Annotated[str, typer.Option(metavar="NORTH,EAST", help="The air's velocity, m/s.")] = "0,0",
    gap_below: Annotated[
        float, typer.Option(help="The chance of detection under which ground is a gap.")
    ] = 0.5,
    point: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="What to orbit, over terrain.file.")
    ] = None,
    as_json: Json = False,
    shapes: Annotated[
        list[str] | None, typer.Option("--shape", help="A shape of --area, by name. May be repeated.")
    ] = None,
) -> None:
    """Map the pixel density, the chance of detection and the gaps, and give the greatest useful height.

    For a side-looking camera it also gives the best orbit. With no flight it gives just those two.
    """
    paths = flights or []
    settings_paths: list[Path | None] = [*configs] if configs else [None]
    if len(paths) > MAX_AIRCRAFT or len(settings_paths) not in (1, len(paths)):
        raise InputError(f"give up to {MAX_AIRCRAFT} flights, and one --config for all or one for each")
    if not 0 < gap_below <= 1 or not (marker_m is None or 0.01 <= marker_m <= 100):
        raise InputError("--gap-below must be above 0 and at most 1, and --marker-m from 0.01 to 100")
    check_folder(out)
    north_m_s, east_m_s = numbers("--wind", wind, "NORTH,EAST")
    if shapes and not area:
        raise InputError("--shape needs --area; for search.area, set search.area_shapes")
    chosen_area = load_area(area, shapes or (), "--shape") if area else None
    opened = [
        _open(path, settings_paths[i % len(settings_paths)], (north_m_s, east_m_s))
        for i, path in enumerate(paths)
    ]
    first = opened[0][0].settings if opened else load_settings(settings_paths[0])
    shared = first.search.model_dump(include=set(SHARED_KEYS)) | (
        {"target_size_m": marker_m} if marker_m else {}
    )
    sorties = [replace(sortie, settings=_searching(sortie.settings, shared)) for sortie, _ in opened]
    settings, lens = _searching(first, shared), sorties[0].lens if sorties else load_assets(first).lens
    results: dict[str, Any] = {"version": VERSION, "ceiling": asdict(ceiling(settings, lens))}
    if not settings.detect.min_size_m <= settings.search.target_size_m <= settings.detect.max_size_m:
        log.warning("the marker is outside detect.min_size_m to max_size_m, so in flight it would be refused")
    if point or looks_aside(settings):
        results["orbit"] = _orbit(settings, lens, _ground_at(point, settings_paths[0]), (north_m_s, east_m_s))
    if sorties:
        where, source = (chosen_area, str(area)) if chosen_area else _area(sorties, opened[0][1], paths)
        results |= {"area_from": source, **_map(cover(sorties, where), sorties, gap_below, out)}
    print(json.dumps(results, allow_nan=False) if as_json else as_text(results))


def _searching(settings: Settings, keys: Mapping[str, Any]) -> Settings:
    return settings.model_copy(update={"search": settings.search.model_copy(update=keys)})


def _open(path: Path, config: Path | None, wind_ne_m_s: Vec2) -> tuple[Sortie, Area | None]:
    """The flight, and the search area that its settings name."""
    with contextlib.ExitStack() as stack:
        recording = None
        if path.is_dir() or path.suffix.lower() == ".mcap":
            recording = stack.enter_context(open_flight(path, config))
        settings = recording.settings if recording else load_settings(config)
        assets = recording.assets if recording else load_assets(settings)
        if not recording and path.suffix.lower() in AUTOPILOT_LOG_SUFFIXES:
            telemetry = read_autopilot_log(path, settings.link.system_id).telemetry
            recording = Recording(settings, assets, None, with_steady_frames(telemetry, settings))
        mission = None if recording else load_mission(path)
        try:
            if mission:
                route = route_of(mission, assets.terrain)
                return rehearse(path.name, route, settings, assets.lens, wind_ne_m_s), assets.search_area
            assert recording
            return follow(path.name, recording), assets.search_area
        except InputError as error:
            raise InputError(f"cannot map {path}: {error}") from error


def _area(sorties: Sequence[Sortie], search_area: Area | None, paths: Sequence[Path]) -> tuple[Area, str]:
    if search_area:
        return search_area, "search.area"
    with contextlib.suppress(InputError):
        if all(path.suffix.lower() == ".plan" for path in paths):
            polygons = tuple(polygon for path in paths for polygon in load_area(path).polygons)
            return Area(polygons), "the plan's surveys or fence"
    return area_under(sorties), "the ground between the tracks"


def _ground_at(point: str | None, config: Path | None) -> Ground:
    if point is None:
        return FlatGround(0.0)
    local = frame_at("--point", point)
    terrain = load_assets(load_settings(config)).terrain
    return FlatGround(0.0) if terrain is None else ground_about(local, terrain)


def _orbit(settings: Settings, lens: Lens, ground: Ground, wind_ne_m_s: Vec2) -> dict[str, Any] | None:
    orbit = best_orbit(settings, lens, ground, wind_ne_m_s)
    return asdict(orbit) if orbit else None


def _map(coverage: Coverage, sorties: Sequence[Sortie], gap_below: float, out: Path) -> dict[str, Any]:
    inside, files = coverage.grid.inside, [out / GEOTIFF_NAME]
    gaps, count = coverage.gaps(gap_below, GAPS_LISTED)
    bands = {
        "best pixels a square metre": coverage.density,
        "probability of detection": coverage.detection,
        "gap": coverage.in_gap(gap_below),
    }
    write_bands(files[0], coverage.grid, bands, {"payload_coverage_version": VERSION})
    if installed("matplotlib"):
        from payload.ground.coverage.picture import draw

        files.append(out / PICTURE_NAME)
        write_atomically(files[1], draw(coverage, sorties, gaps, gap_below))
    else:
        log.warning("the picture needs %s", GROUND_EXTRA)
    seen = coverage.density[inside & (coverage.density > 0)]
    return {
        "flights": [_summary(sortie) for sortie in sorties],
        "area_m2": coverage.area_m2,
        "seen_share": coverage.seen_share,
        "detection_probability": coverage.detection_probability,
        "median_pixels_per_m2": float(np.median(seen)) if len(seen) else None,
        "gap_share": float(coverage.in_gap(gap_below)[inside].mean()),
        "gap_count": count,
        "gaps": list(map(asdict, gaps)),
        "files": list(map(str, files)),
    }


def _summary(sortie: Sortie) -> dict[str, Any]:
    heights_m = sortie.heights_m
    if np.isnan(heights_m).any():
        log.warning("terrain.file has no height under part of %s; such ground counts as unseen", sortie.name)
    if np.nanmin(heights_m) <= 0:
        log.warning("%s flies into the ground, by up to %.0f m", sortie.name, -np.nanmin(heights_m))
    return {
        "name": sortie.name,
        "duration_s": sortie.duration_s,
        "least_height_m": float(np.nanmin(heights_m)),
        "most_height_m": float(np.nanmax(heights_m)),
    }
