"""Whether the terrain file and the fence cover where the aircraft will be."""

from collections.abc import Iterator

import numpy as np

from payload.estimation.aircraft.ground_surface import MAX_DATUM_SHIFT_M
from payload.geometry.area import Area, Polygon
from payload.geometry.fence import Fence
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import Terrain, TerrainGround
from payload.pipeline import Assets
from payload.records.arrays import Array
from payload.records.telemetry import Home
from payload.runtime.preflight.findings import CheckResult, CheckVerdict, fail, ok, skipped, warning
from payload.settings import Settings

SAMPLES_ACROSS = 100
SUSPECT_SHIFT_M = 20.0
WIDER = "use a terrain file that covers it, with no voids, and check terrain.bounds_deg and terrain.crs"


def check_terrain(settings: Settings, assets: Assets, home: Home | None) -> Iterator[CheckResult]:
    terrain, steers = assets.terrain, settings.guidance.enabled
    if terrain is None:
        level = "there is no terrain file, so the ground is taken as level with home"
        yield warning(level, "set terrain.file unless the land is flat") if steers else ok(level)
    else:
        yield _check_home(terrain, home) if home else skipped("home is not known")
        for name, area in _areas(settings, assets, home):
            yield _check_cover(terrain, name, area, CheckVerdict.FAIL if steers else CheckVerdict.WARNING)
    if steers and home and assets.fence is not None and not _encloses(assets.fence, home):
        yield fail("home is outside the fence", "set guidance.fence to the file for this field")


def _check_home(terrain: Terrain, home: Home) -> CheckResult:
    height_m = float(TerrainGround(terrain, LocalFrame(home.lat_deg, home.lon_deg)).height_amsl_m(0.0, 0.0))
    if np.isnan(height_m):
        return fail(f"the terrain has no height at home, {home.lat_deg:.5f}, {home.lon_deg:.5f}", WIDER)
    detail = f"at home the terrain has {height_m:.0f} m, and the autopilot {home.alt_amsl_m:.0f} m"
    shift_m = abs(home.alt_amsl_m - height_m)
    if shift_m <= SUSPECT_SHIFT_M:
        return ok(detail)
    verdict = CheckVerdict.FAIL if shift_m > MAX_DATUM_SHIFT_M else CheckVerdict.WARNING
    return CheckResult(verdict, detail, "check the file's datum, terrain.height_unit and terrain.crs")


def _areas(settings: Settings, assets: Assets, home: Home | None) -> Iterator[tuple[str, Area]]:
    if assets.search_area:
        yield "the search area", assets.search_area
    if settings.guidance.enabled and assets.fence is not None:
        yield "the fence", Area((Polygon(assets.fence),))
    elif settings.guidance.enabled and home:
        ring_ne_m = Fence.circle((0.0, 0.0), settings.guidance.fence_radius_m).corners_ne_m
        ring_deg = np.column_stack(LocalFrame(home.lat_deg, home.lon_deg).to_lat_lon(*ring_ne_m.T))
        yield "the fence", Area((Polygon(ring_deg),))


def _check_cover(terrain: Terrain, name: str, area: Area, verdict: CheckVerdict) -> CheckResult:
    heights_m = TerrainGround(terrain, area.frame).height_amsl_m(*_samples_ne_m(area).T)
    if unknown := float(np.isnan(heights_m).mean()):
        return CheckResult(verdict, f"the terrain lacks {max(unknown, 0.01):.0%} of {name}", WIDER)
    return ok(f"the terrain covers {name}, from {heights_m.min():.0f} to {heights_m.max():.0f} m")


def _samples_ne_m(area: Area) -> Array:
    """The corners, and a lattice inside the outlines."""
    samples = []
    for polygon in area.polygons:
        corners = area.ring_ne_m(polygon.outline_deg)
        norths, easts = np.linspace(corners.min(axis=0), corners.max(axis=0), SAMPLES_ACROSS).T
        samples.append(corners)
        for north_m in norths:  # a row at a time, since an outline may have thousands of corners
            row = np.column_stack([np.full_like(easts, north_m), easts])
            samples.append(row[Fence(corners).contains(*row.T)])
    return np.concatenate(samples)


def _encloses(fence_deg: Array, home: Home) -> bool:
    area = Area((Polygon(fence_deg),))
    if not area.frame.reaches(home.lat_deg, home.lon_deg):
        return False
    return bool(Fence(area.ring_ne_m(fence_deg)).contains(*area.frame.to_ne(home.lat_deg, home.lon_deg)))
