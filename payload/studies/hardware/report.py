"""The file that goes with a bug report. It is meant to be published, so it holds nothing private.

Of the settings it keeps numbers and a few named choices. Messages can quote the others, so they are masked.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from payload.runtime.preflight.findings import Findings, as_records
from payload.settings import Settings
from payload.studies.benchmarks.catalogue import describe_machine
from payload.studies.hardware.figures import Figures
from payload.studies.hardware.trial import load_tables

REPORT_VERSION = 1
MASK = "<hidden>"
CHOICES = ("kind", "colours", "pixel_format", "encoder", "navigation", "layout")
PRIVATE_TOPICS = ("settings", "terrain")  # their details name tasks, files and positions
PUBLIC_PORT = re.compile(r"/dev/(tty[A-Za-z]+|serial)\d+")
PUBLIC_PROPERTIES = ("width", "height", "format", "framerate", "latency", "is-live")
PROPERTY = re.compile(r"""([\w-]+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s,!]+))""")
ADDRESS = re.compile(r"\w+://\S+|\b\d{1,3}(\.\d{1,3}){3}\b|(?<![\w>])/(?!dev/(tty|serial\d))[^\s,;:]+")
LEAST_LETTERS = 3


def hardware_report(
    settings: Settings, findings: Findings, figures: Figures | None, passed: bool
) -> dict[str, Any]:
    private = sorted(
        {text for text in _private_texts(settings) if len(text) >= LEAST_LETTERS}, key=len, reverse=True
    )

    def masked(text: str) -> str:
        for secret in private:
            text = text.replace(secret, MASK)
        return ADDRESS.sub(MASK, text)

    checks = as_records(findings)
    for check in checks:
        for key in ("detail", "fix"):
            check[key] = check[key] and (
                MASK if check["topic"] in PRIVATE_TOPICS else masked(check[key] or "")
            )
    return {
        "format": "payload-hardware-report",
        "version": REPORT_VERSION,
        "passed": passed,
        "machine": describe_machine(),
        "settings": {
            name: {key: _public(key, value) for key, value in table.items()}
            for name, table in load_tables(settings).items()
        },
        "figures": figures and asdict(figures) | {"problems": list(map(masked, figures.problems))},
        "checks": checks,
    }


def _public(key: str, value: Any) -> Any:
    if key == "source" and value:
        return value.partition(":")[0]
    is_numbers = not any(isinstance(leaf, str | Path) for leaf in _leaves(value))
    return value if is_numbers or key in CHOICES else MASK


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping | tuple | list):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from _leaves(inner)
    else:
        yield value


def _private_texts(settings: Settings) -> Iterator[str]:
    for path in _leaves(settings.model_dump()):
        if isinstance(path, Path) and path.is_absolute():
            yield from (str(path), *([path.name] if path.suffix else ()))
    for address in (*settings.video.address, settings.link.url):
        if not PUBLIC_PORT.fullmatch(address):
            yield address
    yield settings.downlink.name
    for source in filter(None, (settings.camera.source, settings.stereo.source, settings.thermal.source)):
        where = source.partition(":")[2]
        yield where
        # A network camera's password is in its pipeline, and GStreamer's errors quote parts of that.
        for key, *values in PROPERTY.findall(where):
            if key not in PUBLIC_PROPERTIES:
                yield "".join(values)
