"""A simulated aircraft on a thread, wired for a real `payload run` that the caller starts and stops."""

import contextlib
import json
import socket
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from payload.adapters.assets import load_assets
from payload.adapters.cameras.stream import FrameServer
from payload.adapters.settings_file import load_settings
from payload.geometry.local_frame import LocalFrame
from payload.sim.live.connection import Connection
from payload.sim.live.render_worker import RenderWorker
from payload.sim.scenario import Home, Scenario
from payload.sim.simulation import Simulation

POLL_S = 0.004

Tables = Mapping[str, Mapping[str, Any]]


def write_area(path: Path, corners_ne_m: Sequence[tuple[float, float]]) -> Path:
    """A search area about the simulator's home."""
    local = LocalFrame(Home().lat_deg, Home().lon_deg)
    ring = [list(map(float, local.to_lat_lon(*corner)))[::-1] for corner in (*corners_ne_m, corners_ne_m[0])]
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    return path


def toml_text(tables: Tables) -> str:
    """Numbers, strings and lists are written in TOML as they are in JSON."""
    return "".join(
        f"[{name}]\n" + "".join(f"{key} = {json.dumps(value, default=str)}\n" for key, value in table.items())
        for name, table in tables.items()
    )


def _free_udp_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class ThreadedSimulator:
    """It writes the payload's settings to `config`. Hold `lock` to act on `sim` once it has started."""

    def __init__(self, folder: Path, scenario: Scenario, tables: Tables) -> None:
        self.config, self.logs = folder / "payload.toml", folder / "logs"
        self.lock = threading.Lock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._fly, name="aircraft", daemon=True)
        with contextlib.ExitStack() as parts:
            self.frames = parts.enter_context(contextlib.closing(FrameServer("127.0.0.1:0")))
            address = f"127.0.0.1:{_free_udp_port()}"
            self.link = parts.enter_context(contextlib.closing(Connection(f"udpout:{address}")))
            wiring: dict[str, dict[str, object]] = {
                "camera": {"source": f"stream:{self.frames.address}"},
                "link": {"url": f"udpin:{address}"},
                "record": {"folder": self.logs},
            }
            wired = {name: {**tables.get(name, {}), **keys} for name, keys in wiring.items()}
            self.config.write_text(toml_text({**tables, **wired}))
            settings = load_settings(self.config)
            self.sim = Simulation(scenario, settings, load_assets(settings))
            self.sim.camera.warm_up()
            self.sim.rangefinder.warm_up()
            self._renderer = parts.enter_context(
                contextlib.closing(RenderWorker(self.sim.camera, self.frames, None))
            )
            self._parts = parts.pop_all()

    def start(self) -> None:
        """The scenario's time begins now."""
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()
        self._parts.close()

    def _fly(self) -> None:
        started_s, vehicle = time.monotonic(), self.sim.vehicle
        while not self._stop.is_set():
            received = self.link.read(POLL_S)
            with self.lock:
                t_s = time.monotonic() - started_s
                for data in received:
                    vehicle.uplink.send(data, t_s)
                self.sim.advance(t_s)
                for _, data in vehicle.downlink.arrivals(t_s):
                    self.link.write(data)
                if shot := self.sim.camera.newest_shot(t_s):
                    self._renderer.take(shot, started_s)
