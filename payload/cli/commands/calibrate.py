"""`payload calibrate`: pictures, lens, stereo pair, mount, sensor errors, colours and detection rate."""

import logging
import re
from contextlib import closing, suppress
from dataclasses import asdict
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from payload.adapters.cameras import open_camera
from payload.adapters.files import keep_backup
from payload.adapters.formats.lens.lens_file import lens_from_settings
from payload.adapters.formats.lens.writer import save_lens, save_stereo_rig
from payload.adapters.formats.markers.classifier_file import load_classifier, save_classifier
from payload.adapters.formats.markers.marks_file import load_marks, load_survey
from payload.adapters.settings_editor import Changes
from payload.adapters.settings_file import load_settings
from payload.calibration import colours, error_table, mount_features, mount_report
from payload.calibration.boards import MAX_PICTURES, Board, Pattern, find_boards, list_pictures
from payload.calibration.capture import BoardCollector, looks_of
from payload.calibration.lens import fit_lens
from payload.calibration.mount import MAX_FRAMES, fit_mount, without_marker
from payload.calibration.projection import Projector
from payload.calibration.sightings import detected_frames, frame_label, marked_frames
from payload.calibration.stereo import fit_stereo, split_sides
from payload.cli import calibration_output
from payload.cli.calibration_output import Destination, check_out
from payload.cli.flights import LogFile, TimeOffset, open_flight, settings_in
from payload.cli.options import Config, Json, check_range
from payload.cli.terminal import progress
from payload.errors import InputError
from payload.geometry.lens import LensModel
from payload.runtime.replay.adjuster import UNTIED_CAUSES
from payload.vision import ColourDetector

BOARD_SIDES = range(3, 51)
LENS_SUFFIXES = (".yaml", ".yml")
MIN_FOUND_SHARE = 0.5

BoardSize = Annotated[str, typer.Option("--board", metavar="COLUMNSxROWS", help="Inner corners, or dots.")]
PatternName = Annotated[Pattern, typer.Option(case_sensitive=False, help="What the board shows.")]
Fisheye = Annotated[bool, typer.Option("--fisheye", help="For a lens wider than about 110 degrees.")]
Out = Annotated[Path, typer.Option("--out", "-o", help="The file to write.")]
Save = Annotated[
    Path | None, typer.Option(help="Settings file to merge the keys into; a new one starts from --config.")
]
Flight = Annotated[Path, typer.Argument(help="A payload log (.mcap), or a folder of frames.")]
Pictures = Annotated[Path, typer.Argument(help="The folder that holds the marked pictures.")]
MARKS = typer.Option(help="CSV of markers in pictures: image, marker, x_px, y_px.")
MARKERS = typer.Option(help="CSV of surveyed markers: marker, lat_deg, lon_deg.")

command = typer.Typer(
    no_args_is_help=True, add_completion=False, help="Measure what the settings need to know."
)
log = logging.getLogger(__name__)


@command.command()
def capture(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder for the pictures.")],
    config: Config = None,
    board: BoardSize = "9x6",
    pattern: PatternName = Pattern.CHESSBOARD,
    count: Annotated[int, typer.Option(min=1, max=MAX_PICTURES // 2, help="Pictures, or pairs.")] = 20,
) -> None:
    """Take pictures of a board with the aircraft's camera, each time it is held still somewhere new."""
    settings, collector = load_settings(config), BoardCollector(_board(board, pattern, 1.0), folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} must be a new or empty folder, so that two sittings are not mixed")
    folder.mkdir(parents=True, exist_ok=True)
    with closing(open_camera(settings, lens_from_settings(settings))) as camera, suppress(KeyboardInterrupt):
        for look, _ in groupby(map(collector.offer, looks_of(camera))):
            print(f"{collector.count}/{count}: {look.value}", flush=True)
            if collector.count == count:
                break
    print(f"Kept {collector.count} in {folder}")


@command.command()
def lens(
    pictures: Annotated[list[Path], typer.Argument(help="Pictures of the board, or folders of them.")],
    board: BoardSize = "9x6",
    pattern: PatternName = Pattern.CHESSBOARD,
    fisheye: Fisheye = False,
    out: Out = Path("lens.yaml"),
    config: Config = None,
    save: Save = None,
    as_json: Json = False,
) -> None:
    """Fit a lens to pictures of a chessboard or a grid of dots."""
    check_out(out, LENS_SUFFIXES)
    destination, target = Destination(save, config, as_json), _board(board, pattern, 1.0)
    fit = fit_lens(find_boards(list_pictures(pictures), target), target, _model(fisheye))
    save_lens(out, fit.lens, fit.rms_px)
    destination.check_suits(fit.lens, out)
    lines = [*calibration_output.lens_lines(fit, "Lens"), f"Wrote {out}"]
    destination.deliver(lines, calibration_output.lens_details(fit), {"camera": {"calibration": out}})


@command.command()
def stereo(
    left: Annotated[
        Path, typer.Argument(help="The left camera's folder, or one with left* and right* pictures.")
    ],
    spacing_mm: Annotated[float, typer.Option(help="A square's side, or from dot to dot along a row.")],
    right: Annotated[Path | None, typer.Argument(help="The right camera's folder.")] = None,
    board: BoardSize = "9x6",
    pattern: PatternName = Pattern.CHESSBOARD,
    fisheye: Fisheye = False,
    out: Out = Path("stereo.yaml"),
    config: Config = None,
    save: Save = None,
    as_json: Json = False,
) -> None:
    """Fit both lenses of a stereo pair, and where the second camera sits."""
    check_out(out, LENS_SUFFIXES)
    check_range("--spacing-mm", spacing_mm, 1, 2000)
    destination, target = Destination(save, config, as_json), _board(board, pattern, spacing_mm / 1000)
    sides = (list_pictures([left]), list_pictures([right])) if right else split_sides(list_pictures([left]))
    fit = fit_stereo(*sides, target, _model(fisheye))
    save_stereo_rig(out, fit.rig, fit.rms_px)
    destination.check_suits(fit.rig.left, out)
    lines, details = calibration_output.stereo_results(fit)
    changes: Changes = {
        "camera": {"calibration": out},
        "stereo": {"calibration": out, "baseline_m": None, "right_calibration": None},
    }
    destination.deliver([*lines, f"Wrote {out}"], details, changes)


@command.command()
def mount(
    flight: Flight,
    config: Config = None,
    marks: Annotated[Path | None, MARKS] = None,
    markers: Annotated[Path | None, MARKERS] = None,
    survey_sigma_m: Annotated[float, typer.Option(help="How well each marker was surveyed.")] = 0.3,
    hold_out: Annotated[str | None, typer.Option(help="A marker to leave out of the fit, as a test.")] = None,
    log_file: LogFile = None,
    time_offset: TimeOffset = 0.0,
    save: Save = None,
    as_json: Json = False,
) -> None:
    """Fit the mount angles, the delays and the height bias to a flight. No marker is needed.

    It uses the ground's own features, or markers if there are none or an option names them. Without --marks
    the detector finds the markers, and without --markers their positions are fitted too.
    """
    check_range("--survey-sigma-m", survey_sigma_m, 0.001, 100)
    destination = Destination(save, config or settings_in(flight), as_json)
    survey, marked = load_survey(markers) if markers else {}, load_marks(marks) if marks else None
    opened = partial(
        open_flight, flight, config, log_file, time_offset, [*filter(None, (marks, markers, save))]
    )
    if not (marks or markers or hold_out):
        with opened() as recording, progress("Matching the ground", "matched") as show:
            adjusted = mount_features.adjust_for_calibration(recording, show)
        if adjusted:
            fit = mount_features.fit_of(adjusted.flight, recording.settings)
            lines, details = calibration_output.mount_results(mount_report.findings(fit), ())
            changes = mount_report.changed_settings(fit, recording.settings)
            destination.deliver([adjusted.summary or "", *lines], details, changes)
            return
        log.warning("too few frames share ground features (%s), so markers are sought instead", UNTIED_CAUSES)
    with opened() as recording:
        frames = (
            marked_frames(recording, marked, MAX_FRAMES)
            if marked
            else detected_frames(recording, survey, MAX_FRAMES)
        )
    if survey and not any(marker in survey for frame in frames for marker in frame.markers):
        raise InputError(
            f"no marker seen in this flight matches one in {markers}, by name or else by position"
        )
    projector = Projector(recording.settings, recording.assets.lens)
    fitted = without_marker(frames, hold_out.lower()) if hold_out else frames
    fit = fit_mount(projector, fitted, survey, survey_sigma_m)
    for stray in fit.strays:
        log.warning(
            "left out %s in frame %s: it is far from the rest", stray.marker, frame_label(stray.frame.frame)
        )
    checks = mount_report.check_markers(projector, frames, survey, fit)
    lines, details = calibration_output.mount_results(mount_report.findings(fit), checks)
    destination.deliver(lines, details, mount_report.changed_settings(fit, recording.settings))


@command.command()
def errors(
    flight: Flight,
    markers: Annotated[Path, MARKERS],
    config: Config = None,
    marks: Annotated[Path | None, MARKS] = None,
    runway: Annotated[
        bool, typer.Option("--runway", help="The marks lie on lines: left, right, cross.")
    ] = False,
    log_file: LogFile = None,
    time_offset: TimeOffset = 0.0,
    save: Save = None,
    as_json: Json = False,
) -> None:
    """Measure the errors of position and attitude, against surveyed points or a runway's lines."""
    if runway and not marks:
        raise InputError("--runway needs --marks: points along the lines left, right and cross")
    destination, most = Destination(save, config or settings_in(flight), as_json), error_table.MAX_FRAMES
    survey, marked = load_survey(markers), load_marks(marks) if marks else None
    with open_flight(
        flight, config, log_file, time_offset, [*filter(None, (marks, markers, save))]
    ) as recording:
        frames = (
            marked_frames(recording, marked, most) if marked else detected_frames(recording, survey, most)
        )
    table = error_table.measure_errors(
        Projector(recording.settings, recording.assets.lens), frames, survey, runway
    )
    destination.deliver(*calibration_output.error_results(table), error_table.changed_settings(table))


@command.command()
def colour(
    pictures: Pictures,
    marks: Annotated[Path, MARKS],
    out: Out = Path("classifier.json"),
    config: Config = None,
    save: Save = None,
    as_json: Json = False,
) -> None:
    """Train the colour classifier on marked pictures."""
    check_out(out, (".json",))
    destination = Destination(save, config, as_json)
    marked = colours.marked_pictures(pictures, load_marks(marks))
    classifier = colours.learn_colours(marked)
    score = colours.score(ColourDetector([], classifier), marked)
    if score.found < MIN_FOUND_SHARE * score.marks:
        raise InputError(
            f"a classifier finds only {score.found} of the {score.marks} markers that it learned from; "
            "check the marks, or use markers whose colour the ground lacks"
        )
    keep_backup(out)
    save_classifier(out, classifier)
    lines = [
        f"Colours: {', '.join(classifier.colours)}",
        f"In these {score.pictures} pictures it finds {score.found} of {score.marks} markers, "
        f"and {score.other_blobs} other blobs",
        f"Wrote {out}",
    ]
    destination.deliver(
        lines, {"colours": classifier.colours, **asdict(score)}, {"detect": {"classifier": out}}
    )


@command.command()
def detection(
    pictures: Pictures,
    marks: Annotated[Path, MARKS],
    size_m: Annotated[float, typer.Option(help="The side of a square with the markers' area.")],
    config: Config = None,
    log_file: LogFile = None,
    time_offset: TimeOffset = 0.0,
    save: Save = None,
    as_json: Json = False,
) -> None:
    """Measure the detection rate against resolution.

    A marker's span is the marks' size_px. Without that column, the folder must be a flight.
    """
    check_range("--size-m", size_m, 0.01, 100)
    config = config or (save if save and save.exists() else settings_in(pictures))
    destination = Destination(save, config, as_json)
    settings, marked = load_settings(config), load_marks(marks)
    if not any(mark.size_px for mark in marked):
        try:
            with open_flight(pictures, config, log_file, time_offset, [marks]) as recording:
                marked = colours.sized_by_range(recording, marked, size_m)
        except InputError as error:
            raise InputError(
                f"{marks} has no size_px, so sizes must come from a flight, but {error}"
            ) from error
    classifier = load_classifier(settings.detect.classifier) if settings.detect.classifier else None
    detector = ColourDetector.from_settings(settings.detect, classifier)
    model, bands = colours.measure_detection(detector, colours.marked_pictures(pictures, marked), size_m)
    keys = {key: float(f"{value:.3g}") for key, value in model.as_settings().items()}
    destination.deliver(*calibration_output.detection_results(bands), {"search": keys})


def _board(size: str, pattern: Pattern, spacing_m: float) -> Board:
    match = re.fullmatch(r"(\d{1,4})\s*[xX×,]\s*(\d{1,4})", size.strip())
    if not match or not all(int(side) in BOARD_SIDES for side in match.groups()):
        raise InputError(f"--board must be like 9x6, with 3 to 50 a side, not {size!r}")
    return Board(int(match[1]), int(match[2]), spacing_m, pattern)


def _model(fisheye: bool) -> LensModel:
    return LensModel.FISHEYE if fisheye else LensModel.PINHOLE
