"""The results file: a header, then one JSON line for each trial, so that a crash loses one line at most."""

import hashlib
import json
import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

import payload
from payload.adapters.files import read_text
from payload.adapters.locks import lock
from payload.errors import InputError
from payload.studies.campaign.plan import CampaignPlan
from payload.studies.campaign.trials import Result

FORMAT = "payload campaign results"
VERSION = 1
MAX_BYTES = 1 << 30

log = logging.getLogger(__name__)


class Journal:
    """Holds the trials that earlier runs finished in `earlier`, and takes more. Failed ones are run again."""

    def __init__(self, path: Path, plan: CampaignPlan) -> None:
        self._path = path
        self._header = {
            "format": FORMAT,
            "version": VERSION,
            "study": Path(plan.study).name,
            "data": plan.data and str(plan.data),
            "code": _code_digest(plan.study),
        }
        self._parameters = {point.name: plain(dict(point.parameters)) for point in plan.points}
        self._defaults = {point.name: plain(dict(point.case.parameters)) for point in plan.points}
        self._declared: set[str] = set()
        self._begun = False
        self.earlier: dict[tuple[str, int], Result] = {}
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.open("a", encoding="utf-8")
        try:
            self._lock()
            self._resume(read_text(path, "results file", MAX_BYTES))
        except BaseException:
            self.close()
            raise

    def add(self, result: Result) -> None:
        """Nothing is written before the first result, so a mistyped command leaves no conflict."""
        if not self._begun:
            self._file.truncate(0)
            self._write(self._header)
            self._begun = True
        if result.point not in self._declared:
            self._write({"case": result.point, "parameters": self._parameters[result.point]})
            self._declared.add(result.point)
        outcome = (
            {"failure": result.failure} if result.failure else {"measurements": plain(result.measurements)}
        )
        self._write({"case": result.point, "seed": result.seed, **outcome})

    def close(self) -> None:
        self._file.close()

    def _lock(self) -> None:
        try:
            lock(self._file)
        except BlockingIOError as error:
            raise InputError(f"another campaign is writing {self._path}") from error

    def _write(self, entry: dict[str, Any]) -> None:
        self._file.write(json.dumps(entry) + "\n")
        self._file.flush()

    def _resume(self, text: str) -> None:
        self._begun = not json.dumps(self._header).startswith(text)  # else it is empty or cut in its header
        if not self._begun:
            return
        first, *lines = text.split("\n")
        self._check_header(first)
        damaged = 0
        for line in filter(str.strip, lines):
            try:
                self._take(json.loads(line))
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                damaged += 1
        if damaged:
            log.warning("%s: skipped %d damaged line(s); their trials run again", self._path, damaged)
        if not text.endswith("\n"):
            self._file.write("\n")

    def _check_header(self, line: str) -> None:
        try:
            header = json.loads(line)
        except (ValueError, RecursionError):
            header = None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise InputError(f"{self._path} is not a campaign's results file; choose another --out")
        for key in ("version", "study", "data"):
            self._require_same(key, header.get(key), self._header[key])
        if header.get("code") != self._header["code"]:
            log.warning(
                "the code has changed since %s began; use a new --out to run it all afresh", self._path
            )

    def _take(self, entry: dict[str, Any]) -> None:
        point = entry["case"]
        if point not in self._parameters:
            return
        if "parameters" in entry:
            # A parameter that the study has gained since the file was written counts as at its default.
            theirs, ours = self._defaults[point] | entry["parameters"], self._parameters[point]
            for key in sorted({*theirs, *ours}):
                self._require_same(key, theirs.get(key), ours.get(key))
            self._declared.add(point)
        elif "failure" not in entry and point in self._declared:
            measurements = {name: float(value) for name, value in entry["measurements"].items()}
            self.earlier[point, entry["seed"]] = Result(point, entry["seed"], measurements)

    def _require_same(self, key: str, theirs: Any, ours: Any) -> None:
        if theirs != ours:
            raise InputError(
                f"{self._path} holds results for {key} = {theirs}, not {ours}; choose another --out"
            )


def plain(value: Any) -> Any:
    """The value in strict JSON's types, the same from run to run. Infinity and NaN become text."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return getattr(value, "__qualname__", None) or repr(value)


def _code_digest(study: str) -> str:
    sources = sorted(Path(payload.__file__).parent.rglob("*.py"))
    if Path(study).is_absolute():
        sources.append(Path(study))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:16]
