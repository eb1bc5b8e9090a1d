"""`payload check`."""

import json
import logging
import math
import os
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from payload.cli.options import Config, Json, check_range
from payload.cli.terminal import FAILED, printable
from payload.errors import InputError
from payload.runtime.preflight.findings import CheckVerdict, Findings, as_records, fail, ok

FORMAT_VERSION = 1
MAX_WAIT_S = 600
TRIAL_S, LEAST_TRIAL_S, MAX_TRIAL_S = 60.0, 5, 600
REPORT = Path("payload-hardware.json")


def command(
    config: Config = None,
    wait: Annotated[float, typer.Option(help="Seconds to wait for the first frame and heartbeat.")] = 15.0,
    strict: Annotated[bool, typer.Option("--strict", help="Fail on warnings too.")] = False,
    as_json: Json = False,
    hardware: Annotated[
        bool,
        typer.Option(
            "--hardware", help="Then try the cameras, link and computer at full load. It never steers."
        ),
    ] = False,
    seconds: Annotated[
        float | None, typer.Option(help=f"The length of that trial. Default: {TRIAL_S:g}.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help=f"Its file for a bug report. Default: {REPORT}.")
    ] = None,
) -> None:
    """Go through the pre-flight list. Exits with 0 if it passes, 1 if it fails, 2 on bad settings."""
    if not (math.isfinite(wait) and 0 < wait <= MAX_WAIT_S):
        raise InputError(f"--wait must be above 0 and at most {MAX_WAIT_S}, not {wait:g}")
    if hardware:
        _check_trial(TRIAL_S if seconds is None else seconds, report or REPORT)
    elif seconds is not None or report:
        raise InputError("--seconds and --report need --hardware")

    from payload.runtime.preflight.checklist import run_checks

    logging.getLogger("payload").setLevel(logging.WARNING)
    try:
        findings: Findings = run_checks(config, wait)
    except InputError as error:
        if as_json:
            print(_as_json([("settings", fail(str(error), "correct that, and check again"))], False))
        raise
    if hardware:
        findings = _with_trial(findings, config, seconds or TRIAL_S, report or REPORT, strict)
    passed = _passes(findings, strict)
    print(_as_json(findings, passed) if as_json else _as_text(findings, passed))
    if not passed:
        raise typer.Exit(FAILED)


def _check_trial(seconds: float, report: Path) -> None:
    check_range("--seconds", seconds, LEAST_TRIAL_S, MAX_TRIAL_S)
    if sys.platform != "linux":
        raise InputError("--hardware tries the aircraft's own computer, and needs Linux")
    if report.suffix.lower() != ".json":  # a slip must not overwrite the settings
        raise InputError(f"--report must name a .json file, not {report}")
    if report.is_dir() or not (report.parent.is_dir() and os.access(report.parent, os.W_OK)):
        raise InputError(f"cannot write {report.absolute()}: name another file with --report")


def _with_trial(
    at_rest: Findings, config: Path | None, seconds: float, report: Path, strict: bool
) -> Findings:
    from payload.adapters.files import write_atomically
    from payload.adapters.settings_file import load_settings
    from payload.studies.hardware.report import hardware_report
    from payload.studies.hardware.trial import try_hardware

    print(f"starting {seconds:g} s at full load; the first time, kernels are compiled...", file=sys.stderr)
    loaded, figures = try_hardware(config, seconds, at_rest)
    findings = [*at_rest, *loaded]
    whole = hardware_report(load_settings(config), findings, figures, _passes(findings, strict))
    write_atomically(report, json.dumps(whole, indent=2))
    return [
        *findings,
        ("report", ok(f"{report} can go with a bug report. It holds no key, address or position")),
    ]


def _passes(findings: Findings, strict: bool) -> bool:
    failing = (CheckVerdict.FAIL, CheckVerdict.WARNING) if strict else (CheckVerdict.FAIL,)
    return not any(finding.verdict in failing for _, finding in findings)


def _as_json(findings: Findings, passed: bool) -> str:
    return json.dumps({"version": FORMAT_VERSION, "passed": passed, "checks": as_records(findings)})


def _as_text(findings: Findings, passed: bool) -> str:
    lines = []
    for topic, found in findings:
        verdict = found.verdict.value.upper() if found.verdict is CheckVerdict.FAIL else found.verdict.value
        lines.append(f"{verdict:<8} {topic:<12} {found.detail}")
        if found.fix:
            lines.append(f"{'':<21} Fix: {found.fix}")
    counts = Counter(found.verdict for _, found in findings)
    tally = f"failures: {counts[CheckVerdict.FAIL]}, warnings: {counts[CheckVerdict.WARNING]}"
    lines += ["", f"{'Passed' if passed else 'NOT PASSED'} ({tally})"]
    return "\n".join(map(printable, lines))
