"""How `payload coverage` words what it found."""

from collections.abc import Mapping
from typing import Any

GAPS_PRINTED = 5


def as_text(results: Mapping[str, Any]) -> str:
    lines = _map_lines(results) if "flights" in results else []
    lines.append(_ceiling_line(results["ceiling"]))
    if "orbit" in results:
        lines.append(_orbit_line(results["orbit"]))
    if "files" in results:
        lines.append(f"Wrote {' and '.join(results['files'])}")
    return "\n".join(lines)


def _map_lines(results: Mapping[str, Any]) -> list[str]:
    lines = [
        f"{flight['name']}: {flight['duration_s'] / 60:.1f} min, "
        f"{flight['least_height_m']:.0f} to {flight['most_height_m']:.0f} m above the ground"
        for flight in results["flights"]
    ]
    lines += [
        f"Area: {results['area_m2'] / 1e4:,.2f} ha ({results['area_from']})",
        f"In some picture: {results['seen_share']:.1%}",
        f"Probability of detection: {results['detection_probability']:.1%}",
    ]
    if density := results["median_pixels_per_m2"]:
        lines.append(
            f"Median density: {density:,.1f} pixels a square metre ({100 / density**0.5:.1f} cm a pixel)"
        )
    lines.append(f"Gaps: {results['gap_count']}, making {results['gap_share']:.1%} of the area")
    for number, gap in enumerate(results["gaps"][:GAPS_PRINTED], 1):
        cause = "in no picture" if gap["unseen_share"] >= 0.5 else "seen too coarsely or briefly"
        lines.append(
            f"  {number}. {gap['lat_deg']:.6f}, {gap['lon_deg']:.6f}: {gap['area_m2']:,.0f} square metres, "
            f"{gap['width_m']:.0f} m wide, mostly {cause}"
        )
    return lines


def _ceiling_line(ceiling: Mapping[str, Any]) -> str:
    start = "A {marker_m:g} m marker needs {span_px:.1f} px to be seen in {chance:.0%} of frames".format(
        **ceiling
    )
    if ceiling["centre_m"] is None:
        return f"{start}, but in level flight the picture's centre shows sky"
    whole_m = ceiling["whole_picture_m"]
    whole = "" if whole_m is None else f", {whole_m:.0f} m all over it"
    return f"{start}: at most {ceiling['centre_m']:.0f} m up at the picture's centre{whole}"


def _orbit_line(orbit: Mapping[str, Any] | None) -> str:
    if orbit is None:
        return "No orbit within the limits of bank, speed and height shows the point"
    return (
        f"Best orbit: radius {orbit['radius_m']:.0f} m, {orbit['height_m']:.0f} m above the point, "
        f"{'clockwise' if orbit['clockwise'] else 'anticlockwise'} at {orbit['speed_m_s']:g} m/s\n"
        f"  bank {orbit['least_bank_deg']:.0f} to {orbit['most_bank_deg']:.0f}°, "
        f"in view {orbit['in_view_share']:.0%} of the time, "
        f"at least {orbit['least_pixels_per_m2']:,.1f} pixels a square metre"
    )
