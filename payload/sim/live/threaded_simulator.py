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
from payload.records.arrays import Image
from payload.settings import Settings
from payload.settings.keys import toml_value
from payload.sim.fittings.flat_ground import WARP_WIDTH_PX, FlatGroundCamera
from payload.sim.live.connection import Connection
from payload.sim.live.render_worker import Develops, RenderWorker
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


def toml_text(tables: Mapping[str, Any]) -> str:
    """Each mapping as a table, after the other keys. Keys that are None are left out."""

    def keys(table: Mapping[str, Any]) -> str:
        return "".join(f"{key} = {toml_value(value)}\n" for key, value in table.items() if value is not None)

    inner = {name: table for name, table in tables.items() if isinstance(table, Mapping)}
    outer = {name: value for name, value in tables.items() if name not in inner}
    return keys(outer) + "".join(f"[{name}]\n{keys(table)}" for name, table in inner.items())


def write_wired_settings(path: Path, tables: Tables, frames_address: str | None, link_url: str) -> Settings:
    """Write `tables`, changed to take a simulator's frames and link, and to log into `logs` beside them.

    Without `frames_address`, the camera stays the one that `tables` name.
    """
    wiring: Tables = {
        "camera": {"source": f"stream:{frames_address}"} if frames_address else {},
        "link": {"url": link_url},
        "record": {"folder": "logs"},
    }
    wired = {name: {**tables.get(name, {}), **keys} for name, keys in wiring.items()}
    path.write_text(toml_text({**tables, **wired}), "utf-8")
    return load_settings(path)


def _free_udp_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class ThreadedSimulator:
    """It writes the payload's settings to `config`. Hold `lock` to act on `sim` once it has started."""

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        tables: Tables,
        ground: Image | None = None,
        is_camera: bool = True,
    ) -> None:
        """With a picture as `ground`, frames are warped from it, which is far quicker than rendering them.

        Unless it `is_camera`, the payload keeps the cameras that `tables` name.
        """
        self.config, self.logs = folder / "payload.toml", folder / "logs"
        self.lock = threading.Lock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._fly, name="aircraft", daemon=True)
        with contextlib.ExitStack() as parts:
            self.frames = parts.enter_context(contextlib.closing(FrameServer("127.0.0.1:0")))
            address = f"127.0.0.1:{_free_udp_port()}"
            self.link = parts.enter_context(contextlib.closing(Connection(f"udpout:{address}")))
            frames = self.frames.address if is_camera else None
            settings = write_wired_settings(self.config, tables, frames, f"udpin:{address}")
            assets = load_assets(settings)
            self.sim = Simulation(scenario, settings, assets)
            camera: Develops = self.sim.camera
            if ground is None:
                self.sim.camera.warm_up()
            else:
                pixel_m = (
                    scenario.aircraft.height_m / assets.lens.focal_px * assets.lens.width / WARP_WIDTH_PX
                )
                level_m = float(self.sim.scene.height_amsl_m(0.0, 0.0))
                camera = FlatGroundCamera(
                    self.sim.camera, assets.rig, ground, pixel_m, level_m, scenario.markers
                )
            self.sim.rangefinder.warm_up()
            self._renderer = parts.enter_context(contextlib.closing(RenderWorker(camera, self.frames, None)))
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
