"""The commands of the README and of the bench guide, typed as they are written in a scratch clone."""

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.ground.monitor.browsing import press
from tests.ground.monitor.conftest import page  # noqa: F401 (a fixture)
from tests.needs import lacking
from tests.runtime.waiting import wait_for

ROOT = Path(__file__).resolve().parents[1]
ACTIVATE = ". .venv/bin/activate"
RUNS_UNTIL_STOPPED = re.compile(r"payload (run|monitor|demo .*--live|sim (?!.*--config))")
MONITOR = "http://127.0.0.1:8642/"
UDP, TCP = socket.SOCK_DGRAM, socket.SOCK_STREAM
PORTS = ((14540, UDP), (14551, UDP), (5601, TCP), (8642, TCP))


def blocks(name):
    found = re.findall(r"^```sh\n(.*?)^```", (ROOT / name).read_text(), re.MULTILINE | re.DOTALL)
    return [[line.partition("#")[0].strip() for line in block.splitlines()] for block in found]


class Clone:
    """What `tools/setup` leaves, but with this environment's program, so that nothing is downloaded."""

    def __init__(self, folder):
        self.folder = folder
        for name in ("config", "tools"):
            shutil.copytree(ROOT / name, folder / name)
        programs = folder / ".venv" / "bin"
        programs.mkdir(parents=True)
        (programs / "payload").symlink_to(Path(sys.executable).with_name("payload"))
        (programs / "activate").write_text(f'PATH="{programs}:$PATH"\n')
        for name in ("setup.cfg", ".venv/installed-ground"):
            shutil.copy(ROOT / "setup.cfg", folder / name)
        # With no display no browser opens. NiceGUI behaves differently when it sees pytest's variables.
        hidden = ("PYTEST", "DISPLAY", "WAYLAND_DISPLAY")
        self._environment = {key: value for key, value in os.environ.items() if not key.startswith(hidden)}

    @contextlib.contextmanager
    def terminal(self, line):
        """Yields a function that reads the output so far. A command that runs until stopped gets Ctrl-C."""
        path = self.folder / f"{re.sub('[^a-z]+', '-', line)}.txt"
        with path.open("w") as output:
            process = subprocess.Popen(
                ["sh", "-c", f"{ACTIVATE} && exec {line}"],
                cwd=self.folder,
                env=self._environment,
                stdout=output,
                stderr=output,
            )

        def printed():
            assert process.poll() in (None, 0), path.read_text()
            return path.read_text()

        try:
            yield printed
            if RUNS_UNTIL_STOPPED.match(line):
                process.send_signal(signal.SIGINT)
            assert process.wait(600) == 0 and "Traceback" not in printed(), path.read_text()
        finally:
            process.kill()
            process.wait()

    def run(self, line):
        with self.terminal(line) as printed:
            pass
        return printed()

    def targets(self, folder):
        features = json.loads((self.folder / folder / "targets.geojson").read_text())["features"]
        return [each["geometry"] for each in features if each["properties"]["confirmed"]]


def follow_the_readme(clone, browser):
    [lines] = blocks("README.md")
    for line in lines:
        if line == ACTIVATE or line.startswith("tools/test"):  # the second is what runs this test
            continue
        if not RUNS_UNTIL_STOPPED.match(line):
            clone.run(line)
            continue
        with clone.terminal(line) as printed:
            wait_for(lambda: MONITOR in printed(), 600)
            browser.goto(MONITOR)
            expect(browser.locator(".shape-track").first).to_be_attached()
    assert (clone.folder / "out/report.html").exists()
    assert len(clone.targets("out")) == 3 and clone.targets("replayed") == clone.targets("out")


def follow_the_bench_guide(clone, browser):
    together, *afterwards = blocks("docs/guides/bench.md")
    with contextlib.ExitStack() as terminals:
        sim, service, monitor = (terminals.enter_context(clone.terminal(line)) for line in together)
        wait_for(lambda: "ready" in sim() and "ready" in service() and MONITOR in monitor(), 600)
        browser.goto(MONITOR)
        expect(browser.locator(".aircraft")).to_contain_text("GUIDED")
        expect(browser.locator(".shape-area").first).to_be_attached()
        assert "nothing serves frames" not in service()
        press(browser, "Search")
        press(browser, "Yes, send it")
        expect(browser.locator(".answer.order")).to_contain_text("Search: accepted")
        expect(browser.locator(".find").first).to_contain_text(re.compile("red|blue"))
    printed = [clone.run(line) for lines in afterwards for line in lines]
    assert (clone.folder / "logs/flight-0001.html").exists()
    assert "Found 2 of 2 markers" in printed[-1]


@pytest.mark.timeout(1500)
def test_the_readme_and_then_the_bench_guide(tmp_path, page):  # noqa: F811
    """One test, because both use the same fixed ports."""
    for port, kind in PORTS:
        with socket.socket(type=kind) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == TCP)
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                lacking(f"needs port {port}; is a bench running?")
    clone = Clone(tmp_path)
    follow_the_readme(clone, page)
    follow_the_bench_guide(clone, page)
