"""What a check finds."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum


class CheckVerdict(Enum):
    OK = "ok"
    WARNING = "warning"  # it can fly, and would do better otherwise
    FAIL = "fail"
    SKIPPED = "skipped"  # because of another finding, or of this computer


@dataclass(frozen=True, slots=True)
class CheckResult:
    verdict: CheckVerdict
    detail: str
    fix: str = ""


Findings = Sequence[tuple[str, CheckResult]]  # each with its topic


def as_records(findings: Findings) -> list[dict[str, str | None]]:
    return [
        {"topic": topic, "verdict": found.verdict.value, "detail": found.detail, "fix": found.fix or None}
        for topic, found in findings
    ]


def ok(detail: str) -> CheckResult:
    return CheckResult(CheckVerdict.OK, detail)


def warning(detail: str, fix: str) -> CheckResult:
    return CheckResult(CheckVerdict.WARNING, detail, fix)


def fail(detail: str, fix: str) -> CheckResult:
    return CheckResult(CheckVerdict.FAIL, detail, fix)


def skipped(detail: str) -> CheckResult:
    return CheckResult(CheckVerdict.SKIPPED, detail)
