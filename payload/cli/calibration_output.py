"""Prints the results of `payload calibrate`, and saves them to a settings file."""

import json
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from payload.adapters.settings_editor import Changes, check_editable, merge_settings
from payload.adapters.settings_file import load_settings
from payload.calibration.colours import Band
from payload.calibration.error_table import ErrorTable, is_determined
from payload.calibration.lens import LensFit
from payload.calibration.mount_report import FitQuality, MarkerCheck, ParameterEstimate
from payload.calibration.stereo import StereoFit
from payload.errors import InputError
from payload.geometry.lens import Lens
from payload.geometry.rotations import to_rotation_vector

JSON_VERSION = 1
GOOD_REACH = 0.8
STEEP_DEG = 75.0
MOUNT_ADVICE = "For more, cross the same ground from several sides, at two heights and while banking."

Results = tuple[list[str], dict[str, Any]]  # as text and as JSON

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Destination:
    """The settings file that takes the keys, if any, and the one that it starts from when it is new."""

    path: Path | None
    start_from: Path | None
    as_json: bool

    def __post_init__(self) -> None:
        if self.path:
            check_editable(self.path)
            load_settings(self.start_from)

    def check_suits(self, lens: Lens, file: Path) -> None:
        """Refuses a lens whose aspect ratio differs from the settings' frames, as the service would not
        start.
        """
        settings_path = self.path if self.path and self.path.exists() else self.start_from
        camera = load_settings(settings_path).camera
        try:
            if camera.width and camera.height:
                lens.fit(camera.width, camera.height)
        except InputError as error:
            raise InputError(
                f"wrote {file}, but it does not suit {settings_path}: {error}; "
                "take the pictures with `payload calibrate capture`, or change camera.width and height"
            ) from error

    def deliver(self, lines: Sequence[str], details: Mapping[str, Any], changes: Changes) -> None:
        if self.path and changes:
            merge_settings(self.path, changes, self.start_from)
        if self.as_json:
            print(json.dumps({"version": JSON_VERSION, **details, "settings": changes}, default=_plain))
            return
        print(*lines, sep="\n")
        if not changes:
            print("\nThere is nothing to change in the settings.")
            return
        print(f"\nWritten to {self.path}:" if self.path else "\nFor the settings (--save FILE writes them):")
        for table, values in changes.items():
            print(f"[{table}]")
            for key, value in values.items():
                print(_setting_line(key, value))


def _setting_line(key: str, value: Any) -> str:
    if value is None:
        return f"# no {key}"
    is_steep = key == "mount_deg" and abs(value[1]) > STEEP_DEG
    remark = "  # looking down, roll and yaw nearly cancel, so both may be large" if is_steep else ""
    return f"{key} = {json.dumps(value, default=_plain)}{remark}"


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, Path) else value.value


def check_out(out: Path, suffixes: Sequence[str]) -> None:
    if out.suffix.lower() not in suffixes or out.is_dir():
        raise InputError(f"--out must name a {suffixes[0]} file, not {out}")


def _columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first and the last column are text, and the rest are numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:-1]), row[-1]]).rstrip()
        for row in rows
    ]


def lens_details(fit: LensFit) -> dict[str, Any]:
    lens = fit.lens
    return {
        **{
            name: getattr(lens, name)
            for name in ("width", "height", "fx", "fy", "cx", "cy", "distortion", "model")
        },
        "focal_sigma_px": fit.focal_sigma * lens.fx,
        "rms_px": fit.rms_px,
        "reach": fit.reach,
        "pictures": [view.path.name for view in fit.views],
    }


def lens_lines(fit: LensFit, name: str) -> list[str]:
    lens = fit.lens
    if fit.reach < GOOD_REACH:
        log.warning(
            "%s: the board reached only %.0f%% of the way to the corners, where distortion is a guess",
            *(name.lower(), 100 * fit.reach),
        )
    return [
        f"{name}: {lens.width}x{lens.height}, from {len(fit.views)} pictures, {fit.rms_px:.2f} px RMS",
        f"  focal length {lens.fx:.1f}, {lens.fy:.1f} px (± {fit.focal_sigma * lens.fx:.1f}), "
        f"centre {lens.cx:.1f}, {lens.cy:.1f}",
    ]


def stereo_results(fit: StereoFit) -> Results:
    turn_deg = math.degrees(math.hypot(*to_rotation_vector(fit.rig.right_from_left)))
    lines = [
        *lens_lines(fit.left, "Left lens"),
        *lens_lines(fit.right, "Right lens"),
        f"Pair: baseline {fit.rig.baseline_m:.4f} m, turned {turn_deg:.2f}°, "
        f"from {fit.pairs} pairs, {fit.rms_px:.2f} px RMS",
    ]
    sides = {"left": lens_details(fit.left), "right": lens_details(fit.right)}
    return lines, {
        **sides,
        "baseline_m": fit.rig.baseline_m,
        "turn_deg": turn_deg,
        "pairs": fit.pairs,
        "rms_px": fit.rms_px,
    }


def mount_results(findings: Sequence[ParameterEstimate], checks: Sequence[MarkerCheck]) -> Results:
    rows = [("", "change", "±", "")]
    for each in findings:
        confused = f"; confused with {', '.join(each.confused_with)}" if each.confused_with else ""
        if each.verdict is FitQuality.UNDETERMINED:
            rows.append((each.name, "", "", f"not determined, left alone{confused}"))
        else:
            rows.append(
                (each.name, f"{each.change:+.3f}", f"{each.sigma:.3f}", each.verdict.value + confused)
            )
    markers = [("Marker", "sightings", "RMS before", "after", "")]
    for check in checks:
        note = ("held out, " if check.held_out else "") + (
            "from its surveyed position" if check.surveyed else "from their mean"
        )
        markers.append(
            (check.marker, str(check.sightings), f"{check.before_m:.2f} m", f"{check.after_m:.2f} m", note)
        )
    advice = [] if all(each.verdict is FitQuality.MEASURED for each in findings) else [MOUNT_ADVICE]
    details = {"findings": list(map(asdict, findings)), "markers": list(map(asdict, checks))}
    return [*_columns(rows), *advice, *(["", *_columns(markers)] if checks else [])], details


def error_results(table: ErrorTable) -> Results:
    rows = [("Error", "deviation", "uncertainty", "correlation", "")]
    for name, entry in table.entries.items():
        note = "" if is_determined(entry) else "not determined; fly more passes"
        rows.append(
            (name, f"{entry.sigma:.3g}", f"{entry.sigma_doubt:.0%}", f"{entry.correlation_s:.3g} s", note)
        )
    entries = {name: {**asdict(e), "determined": is_determined(e)} for name, e in table.entries.items()}
    summary = f"From {table.frames} frames, with marks good to {table.pixel_sigma_px:.2f} px"
    return [summary, *_columns(rows)], {
        "frames": table.frames,
        "pixel_sigma_px": table.pixel_sigma_px,
        "errors": entries,
    }


def detection_results(bands: Sequence[Band]) -> Results:
    rows = [("Span from", "looks", "detected", "fitted", "")]
    rows += [
        (f"{b.least_px:g} px", str(b.looks), f"{b.detected_share:.0%}", f"{b.fitted_share:.0%}", "")
        for b in bands
    ]
    return _columns(rows), {"bands": list(map(asdict, bands))}
