"""Whether a hardware trial's figures are good enough, and what to lower if they are not."""

import math
from collections.abc import Iterator

from payload.adapters.machine import HOT_C
from payload.records.detections import MODEL, THERMAL
from payload.records.health import Shed
from payload.runtime.diagnosis import SHED_TEXTS
from payload.runtime.preflight.camera import ENOUGH_RATE, LATE_S
from payload.runtime.preflight.computer import COOL, WARM_C
from payload.runtime.preflight.detectors import FASTER, SLOW_S
from payload.runtime.preflight.findings import CheckResult, CheckVerdict, Findings, fail, ok, skipped, warning
from payload.settings import Settings
from payload.studies.hardware.figures import WANTED_SHARE, Figures

FULL_RATE = 0.9
MAX_JITTER_S = 0.005  # 0.1 m along a plane's track
LEAST_MET_SHARE = 0.95
IN_STEP_SHARES = (0.5, 0.9)  # under which a pair fails, and draws a warning
RATE_MARGIN = 0.8
LEAST_USEFUL_HZ = 10


def judge(figures: Figures, settings: Settings) -> Findings:
    topics = {
        "load": _load(figures),
        "frame rate": [_frame_rate(figures, settings)],
        "detectors": _detectors(figures, settings),
        "stamps": [_stamps(figures)],
        "pair skew": _pair(figures, settings),
        "deadlines": [_deadlines(figures, settings)],
        "heat": [_heat(figures, settings)],
    }
    return [(topic, found) for topic, findings in topics.items() for found in findings]


def _load(figures: Figures) -> Iterator[CheckResult]:
    tasks = sorted({state.split()[0] for state in figures.task_states if not state.endswith("idle")})
    flown = " and ".join(tasks) or "mission"
    checks = f" with {figures.stereo_checks} stereo checks" if figures.stereo_checks else ""
    yield ok(
        f"{figures.seconds:.0f} s of a simulated {flown}{checks} used {figures.processor_share:.0%} of one "
        f"core and {figures.peak_memory_mb:.0f} MB"
    )
    for problem in figures.problems:
        yield warning(problem, "look this up in the manual's troubleshooting page")


def _frame_rate(figures: Figures, settings: Settings) -> CheckResult:
    wanted_hz, rate_hz = settings.camera.fps, figures.frame_rate_hz
    detail = f"{rate_hz:.1f} frames a second of {wanted_hz:g}, and {figures.searched_rate_hz:.1f} searched"
    if rate_hz >= FULL_RATE * wanted_hz:
        return ok(detail)
    verdict = CheckVerdict.WARNING if rate_hz >= ENOUGH_RATE * wanted_hz else CheckVerdict.FAIL
    lower = f"lower camera.fps to {math.floor(rate_hz)}, or " if rate_hz >= 1 else "lower "
    return CheckResult(verdict, detail, f"{lower}camera.width and height; a USB camera may need more light")


def _detectors(figures: Figures, settings: Settings) -> Iterator[CheckResult]:
    """These give way to the loop, so a busy computer shows in their rate and not in the deadlines."""
    fixes = {
        THERMAL: settings.thermal.enabled and "check thermal.source, or lower thermal.fps",
        MODEL: settings.model.file and FASTER,
    }
    for name, fix in fixes.items():
        if fix:
            rate_hz = dict(figures.detector_rates_hz).get(name, 0.0)
            detail = f"{name}: {rate_hz:.1f} frames searched a second"
            yield (
                ok(detail)
                if rate_hz * SLOW_S >= 1
                else warning(detail, fix)
                if rate_hz
                else fail(detail, fix)
            )


def _stamps(figures: Figures) -> CheckResult:
    if figures.stamp_jitter_s is None or figures.frame_age_s is None:
        return skipped("too few frames were searched")
    detail = (
        f"95% of them jitter by at most {figures.stamp_jitter_s * 1e3:.1f} ms, and reach the loop within "
        f"{figures.frame_age_s * 1e3:.0f} ms"
    )
    if figures.stamp_jitter_s > MAX_JITTER_S:
        return warning(detail, "lower camera.width and height, or use a camera that stamps its exposures")
    if figures.frame_age_s > LATE_S:
        return warning(detail, "lower camera.width and height, and take any queues out of a pipeline")
    return ok(detail)


def _pair(figures: Figures, settings: Settings) -> Iterator[CheckResult]:
    if (share := figures.pairs_in_step_share) is None or figures.pair_skew_s is None:
        return
    detail = (
        f"95% of pairs are within {figures.pair_skew_s * 1e3:.1f} ms; ranging accepts {share:.0%}, at "
        f"stereo.max_skew_s = {settings.stereo.max_skew_s:g}"
    )
    if share >= IN_STEP_SHARES[1]:
        yield ok(detail)
    else:
        verdict = CheckVerdict.WARNING if share >= IN_STEP_SHARES[0] else CheckVerdict.FAIL
        yield CheckResult(
            verdict, detail, "check the cameras' shared trigger, or on a Pi their synchronisation"
        )


def _deadlines(figures: Figures, settings: Settings) -> CheckResult:
    share = figures.deadlines_met / figures.deadlines
    detail = f"{share:.1%} of {figures.deadlines} met at {settings.loop.rate_hz:g} Hz"
    if figures.most_shed:
        detail += f"; for a time {SHED_TEXTS[Shed(figures.most_shed)]}"
    elif share >= WANTED_SHARE:
        return ok(detail)
    verdict = CheckVerdict.WARNING if share >= LEAST_MET_SHARE else CheckVerdict.FAIL
    return CheckResult(verdict, detail, _what_to_lower(figures, settings))


def _heat(figures: Figures, settings: Settings) -> CheckResult:
    first_c, peak_c = figures.first_temperature_c, figures.peak_temperature_c
    fix = f"{COOL}, or {_what_to_lower(figures, settings)}"
    if figures.throttled:
        return fail("the processor slowed itself down", f"check the power supply, {fix}")
    if first_c is None or peak_c is None:
        return skipped("this computer shows no temperature")
    detail = f"from {first_c:.0f} °C to {peak_c:.0f} °C"
    if peak_c >= HOT_C:
        return fail(f"{detail}, at which a processor slows itself down", fix)
    if peak_c >= WARM_C:
        return warning(f"{detail}, and a longer flight in the sun will be hotter", fix)
    return ok(detail)


def _what_to_lower(figures: Figures, settings: Settings) -> str:
    """In the order of least loss to a search."""
    rate_hz = math.floor(RATE_MARGIN * min(1 / figures.slow_step_s, settings.loop.rate_hz))
    choices = {
        "video.fps and video.width": bool(settings.video.address),
        "model.rate_hz": settings.model.file is not None,
        f"loop.rate_hz and camera.fps to {rate_hz}": rate_hz >= LEAST_USEFUL_HZ,
        "camera.width and height": True,
    }
    return "stop other programs, then lower " + "; then ".join(
        choice for choice, applies in choices.items() if applies
    )
