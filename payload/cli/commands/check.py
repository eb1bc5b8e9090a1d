"""`payload check`."""

import json
import logging
import math
from collections import Counter
from collections.abc import Sequence
from typing import Annotated

import typer

from payload.cli.options import Config, Json
from payload.cli.terminal import FAILED, printable
from payload.errors import InputError
from payload.runtime.preflight.findings import CheckResult, CheckVerdict, fail

FORMAT_VERSION = 1
MAX_WAIT_S = 600

Findings = Sequence[tuple[str, CheckResult]]


def command(
    config: Config = None,
    wait: Annotated[float, typer.Option(help="Seconds to wait for the first frame and heartbeat.")] = 15.0,
    strict: Annotated[bool, typer.Option("--strict", help="Fail on warnings too.")] = False,
    as_json: Json = False,
) -> None:
    """Go through the pre-flight list. Exits with 0 if it passes, 1 if it fails, 2 on bad settings."""
    if not (math.isfinite(wait) and 0 < wait <= MAX_WAIT_S):
        raise InputError(f"--wait must be above 0 and at most {MAX_WAIT_S}, not {wait:g}")

    from payload.runtime.preflight.checklist import run_checks

    logging.getLogger("payload").setLevel(logging.WARNING)
    try:
        findings = run_checks(config, wait)
    except InputError as error:
        if as_json:
            print(_as_json([("settings", fail(str(error), "correct that, and check again"))], False))
        raise
    failing = (CheckVerdict.FAIL, CheckVerdict.WARNING) if strict else (CheckVerdict.FAIL,)
    passed = not any(finding.verdict in failing for _, finding in findings)
    print(_as_json(findings, passed) if as_json else _as_text(findings, passed))
    if not passed:
        raise typer.Exit(FAILED)


def _as_json(findings: Findings, passed: bool) -> str:
    checks = [
        {"topic": topic, "verdict": found.verdict.value, "detail": found.detail, "fix": found.fix or None}
        for topic, found in findings
    ]
    return json.dumps({"version": FORMAT_VERSION, "passed": passed, "checks": checks})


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
