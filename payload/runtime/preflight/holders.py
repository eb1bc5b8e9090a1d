"""Finds a running `payload run`, whose camera and link the check must leave alone."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.runtime.preflight.findings import CheckResult, fail
from payload.settings import Settings
from payload.settings.link import SerialAddress, parse_url

PROCESSES = Path("/proc")


@dataclass(frozen=True, slots=True)
class Holder:
    pid: int
    under_systemd: bool
    settings: Settings

    def holds_camera(self, settings: Settings) -> bool:
        return bool(_cameras(self.settings) & _cameras(settings))

    def holds_link(self, settings: Settings) -> bool:
        return _connection(self.settings) == _connection(settings)

    def finding(self, what: str) -> CheckResult:
        stop = "sudo systemctl stop payload" if self.under_systemd else f"kill {self.pid}"
        return fail(
            f"the running service (process {self.pid}) holds {what}, so it was not checked",
            f"stop it with `{stop}`, check, and start it again",
        )


def running_services() -> Iterator[Holder]:
    for process in PROCESSES.glob("[0-9]*"):
        with contextlib.suppress(OSError, InputError):  # it has ended, or is not ours to read
            words = (process / "cmdline").read_bytes().decode(errors="replace").split("\0")
            if any(Path(program).name == "payload" and verb == "run" for program, verb in pairwise(words)):
                config = _config_argument(words)
                settings = load_settings((process / "cwd" / config).resolve() if config else None)
                yield Holder(int(process.name), _is_unit(process), settings)


def _config_argument(words: list[str]) -> str | None:
    for word, following in pairwise(words):
        if word in ("--config", "-c"):
            return following
        if word.startswith("--config="):
            return word.partition("=")[2]
    return None


def _is_unit(process: Path) -> bool:
    return b"/payload.service" in (process / "cgroup").read_bytes()


def _cameras(settings: Settings) -> set[object]:
    """Those that only one program can have. A device may go by several names."""
    sources = (source.partition(":") for source in (settings.camera.source, settings.stereo.source) if source)
    return {
        Path(where).resolve() if kind == "v4l2" else (kind, where)
        for kind, _, where in sources
        if kind != "file"
    }


def _connection(settings: Settings) -> object:
    address = parse_url(settings.link.url)
    return Path(address.device).resolve() if isinstance(address, SerialAddress) else address
