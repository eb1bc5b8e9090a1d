"""Draws a landing-site assessment, with all its maps, as one picture. It needs only OpenCV."""

from dataclasses import dataclass

import cv2
import numpy as np

from payload.records.arrays import Array, Image
from payload.vision.landing import SiteAssessment, SiteMaps, Verdict

PANEL_PX = 400
TITLE_PX, SCALE_PX, GAP_PX, HEADER_PX = 26, 40, 12, 66
COLUMNS = 4
PAPER, INK, UNMEASURED, HAZARD = (250, 250, 250), (30, 30, 30), (205, 205, 205), (50, 50, 215)
VERDICT_BGR = {Verdict.SAFE: (80, 165, 30), Verdict.PROVISIONAL: (20, 165, 240), Verdict.NONE: HAZARD}
CLEAR, PROVISIONAL = (170, 220, 160), (150, 220, 250)
SUBPIXEL_BITS = 4
VIRIDIS = cv2.applyColorMap(np.arange(256, dtype=np.uint8)[None], cv2.COLORMAP_VIRIDIS)[0]


@dataclass(frozen=True, slots=True, eq=False)
class _Layer:
    title: str
    values: Array
    low: float
    high: float


def draw_site(found: SiteAssessment, camera_image: Image | None = None) -> Image:
    """BGR. The maps have north up and east to the right; grey is ground that was not measured."""
    panels = [] if camera_image is None else [_camera_panel(found, camera_image)]
    if found.maps is not None:
        panels += [_layer_panel(layer, found, found.maps) for layer in _layers(found, found.maps)]
        panels.append(_hazard_panel(found, found.maps))
    cell_width, cell_height = PANEL_PX + GAP_PX, TITLE_PX + PANEL_PX + SCALE_PX
    rows = -(-len(panels) // COLUMNS)
    page = _filled(HEADER_PX + rows * cell_height, GAP_PX + COLUMNS * cell_width, PAPER)
    _write(page, f"{found.verdict.value}: {found.reason}", GAP_PX, 28, 0.7, VERDICT_BGR[found.verdict])
    _write(page, _summary(found), GAP_PX, 54)
    for index, panel in enumerate(panels):
        top, left = HEADER_PX + index // COLUMNS * cell_height, GAP_PX + index % COLUMNS * cell_width
        page[top : top + cell_height, left : left + PANEL_PX] = panel
    return page


def draw_view(found: SiteAssessment, camera_image: Image, width_px: int) -> Image:
    """The camera's picture made small, with the site ringed in its verdict's colour."""
    bgr = camera_image if camera_image.ndim == 3 else cv2.cvtColor(camera_image, cv2.COLOR_GRAY2BGR)
    scale = width_px / bgr.shape[1]
    view = cv2.resize(bgr, (width_px, max(round(scale * len(bgr)), 1)), interpolation=cv2.INTER_AREA)
    if found.pixel is not None:
        centre = round(scale * found.pixel[0]), round(scale * found.pixel[1])
        for colour, thickness in ((PAPER, 4), (VERDICT_BGR[found.verdict], 2)):
            cv2.circle(view, centre, width_px // 14, colour, thickness, cv2.LINE_AA)
    return view


def _summary(found: SiteAssessment) -> str:
    parts = []
    if found.offset_ned_m is not None:
        parts.append("Site {:.2f} m north, {:.2f} m east, {:.2f} m down.".format(*found.offset_ned_m))
    if found.maps is not None:
        north_m, east_m = found.maps.grid.cell_m * np.array(found.maps.cost.shape)
        parts.append(f"Maps: {east_m:.1f} by {north_m:.1f} m, north up; grey is not measured.")
    return " ".join(parts)


def _layers(found: SiteAssessment, maps: SiteMaps) -> list[_Layer]:
    limits = found.settings
    low_m, high_m = np.nanpercentile(maps.grid.elevation_m, (0.5, 99.5))
    return [
        _Layer(
            "Elevation from the sensor, m",
            maps.grid.elevation_m,
            low_m,
            max(high_m, low_m + limits.max_roughness_m),
        ),
        _Layer("Slope, degrees", maps.slope_deg, 0, 2 * limits.max_slope_deg),
        _Layer("Roughness, m", maps.roughness_m, 0, 2 * limits.max_roughness_m),
        _Layer("Smallest visible hazard, m", maps.smallest_hazard_m, 0, 4 * limits.max_roughness_m),
        _Layer("Distance to unsafe ground, m", maps.distance_m, 0, limits.clear_diameter_m),
        _Layer("Cost", maps.cost, 0, 1),
    ]


def _colours(share: Array) -> Image:
    return VIRIDIS.take((255 * np.fmin(np.fmax(share, 0), 1)).astype(np.uint8), axis=0)


def _filled(height: int, width: int, colour: tuple[int, int, int]) -> Image:
    """By whole rows, which is many times as fast as by pixels."""
    return np.repeat(np.full((1, width, 3), colour, np.uint8), height, axis=0)


def _layer_panel(layer: _Layer, found: SiteAssessment, maps: SiteMaps) -> Image:
    panel = _map_panel(
        layer.title, _colours((layer.values - layer.low) / (layer.high - layer.low)), found, maps
    )
    top = TITLE_PX + PANEL_PX + 4
    panel[top : top + 8] = _colours(np.linspace(0, 1, PANEL_PX)[None])
    for share in (0, 0.5, 1):
        label = f"{layer.low + share * (layer.high - layer.low):.2f}"
        width = cv2.getTextSize(label, cv2.FONT_HERSHEY_SIMPLEX, 0.5, 1)[0][0]
        _write(panel, label, round(share * (PANEL_PX - width)), top + 24)
    return panel


def _hazard_panel(found: SiteAssessment, maps: SiteMaps) -> Image:
    bgr = _filled(len(maps.cost), maps.cost.shape[1], PROVISIONAL)
    bgr[maps.smallest_hazard_m < found.settings.max_roughness_m] = CLEAR
    bgr[maps.hazard] = HAZARD
    panel = _map_panel("Hazards", bgr, found, maps)
    top = TITLE_PX + PANEL_PX + 10
    for left, label, colour in (
        (0, "hazard", HAZARD),
        (110, "provisional", PROVISIONAL),
        (250, "clear", CLEAR),
    ):
        panel[top : top + 14, left : left + 14] = colour
        _write(panel, label, left + 20, top + 12)
    return panel


def _map_panel(title: str, bgr: Image, found: SiteAssessment, maps: SiteMaps) -> Image:
    bgr[~maps.measured] = UNMEASURED
    panel, scale = _panel(title, bgr[::-1], UNMEASURED, cv2.INTER_NEAREST)
    if found.offset_ned_m is not None:
        row, column = (np.array(found.offset_ned_m[:2]) - maps.grid.corner_ne_m) / maps.grid.cell_m
        radius_px = scale * found.settings.clear_diameter_m / 2 / maps.grid.cell_m
        _ring(panel, scale * (column + 0.5), scale * (len(bgr) - row - 0.5), radius_px)
    return panel


def _camera_panel(found: SiteAssessment, image: Image) -> Image:
    bgr = image if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    panel, scale = _panel("Left camera", bgr, PAPER, cv2.INTER_AREA)
    if found.pixel is not None:
        _ring(panel, scale * (found.pixel[0] + 0.5), scale * (found.pixel[1] + 0.5), 8)
    return panel


def _panel(title: str, bgr: Image, backing: tuple[int, int, int], interpolation: int) -> tuple[Image, float]:
    """The picture under its title, and the scale that made it fit."""
    panel = _filled(TITLE_PX + PANEL_PX + SCALE_PX, PANEL_PX, PAPER)
    scale = PANEL_PX / max(bgr.shape[:2])
    height, width = (max(round(scale * side), 1) for side in bgr.shape[:2])
    panel[TITLE_PX : TITLE_PX + PANEL_PX] = _filled(1, PANEL_PX, backing)
    panel[TITLE_PX : TITLE_PX + height, :width] = cv2.resize(
        bgr, (width, height), interpolation=interpolation
    )
    _write(panel, title, 0, TITLE_PX - 8, 0.55)
    return panel, scale


def _ring(panel: Image, x: float, y: float, radius_px: float) -> None:
    x, y, radius = (round(value * 2**SUBPIXEL_BITS) for value in (x, y + TITLE_PX, radius_px))
    for colour, thickness in ((INK, 3), (PAPER, 1)):
        cv2.circle(panel, (x, y), radius, colour, thickness, cv2.LINE_AA, SUBPIXEL_BITS)


def _write(
    image: Image, text: str, x: int, y: int, size: float = 0.5, colour: tuple[int, int, int] = INK
) -> None:
    text = text.replace("°", " deg").replace("±", "+/-")  # OpenCV 4's font is ASCII
    cv2.putText(image, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, size, colour, 1, cv2.LINE_AA)
