"""Checks the autopilot's parameters against the rules."""

from collections.abc import Iterator, Mapping, Sequence

from payload.runtime.preflight.findings import CheckResult, CheckVerdict, fail, ok
from payload.runtime.preflight.rules import Rule


def check_parameters(rules: Sequence[Rule], values: Mapping[str, float]) -> Iterator[CheckResult]:
    """At most one result for each parameter: that of the first rule that it breaks."""
    if not values and any(rule.if_missing is not CheckVerdict.OK for rule in rules):
        yield fail(
            "the autopilot answers no request for a parameter",
            "check the wire to its RX, and that it and link.signing_key_file have the same key or none",
        )
        return
    faults: dict[str, CheckResult] = {}
    for rule in rules:
        if finding := _judge(rule, values.get(rule.name)):
            faults.setdefault(rule.name, finding)
    yield from faults.values()
    if good := [
        name for name in dict.fromkeys(rule.name for rule in rules) if name in values.keys() - faults
    ]:
        yield ok(f"as needed: {', '.join(good)}")
    elif not faults:
        yield ok("these settings need none")


def _judge(rule: Rule, value: float | None) -> CheckResult | None:
    if value is None and rule.if_missing is not CheckVerdict.OK:
        return CheckResult(
            rule.if_missing,
            f"the autopilot does not know {rule.name}, or its answers were lost",
            f"use firmware that has it, or see that its equivalent is {rule.wanted.text}",
        )
    if value is None or rule.wanted.accepts(value):
        return None
    detail = f"{rule.name} is {value:.7g}: {rule.otherwise}"
    return CheckResult(rule.verdict, detail, f"set {rule.name} to {rule.wanted.text}")
