"""Opens the simulator's sockets and keeps it in step with the monotonic clock."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass

from payload.adapters.assets import load_assets
from payload.adapters.cameras.stream import FrameServer
from payload.errors import InputError
from payload.settings import Settings
from payload.sim.live.connection import Connection, Routed
from payload.sim.live.render_worker import RenderWorker
from payload.sim.live.roles import SensorsOnly, WholeAircraft
from payload.sim.live.view import ViewServer
from payload.sim.scenario import Scenario

POLL_S = 0.002


@dataclass(frozen=True)
class Wiring:
    link_url: str
    frames_address: str
    view_port: int | None = None
    follow: bool = False  # the link leads to another simulator's autopilot, not to a payload
    radio_url: str | None = None  # a second port, for the monitor or a ground station


def run_live(
    scenario: Scenario,
    settings: Settings,
    wiring: Wiring,
    say: Callable[[str], None],
    should_stop: Callable[[], bool],
) -> None:
    if scenario.camera.frames == "blobs":
        raise InputError('camera.frames = "blobs" needs the payload in this process: give --config')
    role = (SensorsOnly if wiring.follow else WholeAircraft)(scenario, settings, load_assets(settings), say)
    with contextlib.ExitStack() as parts:
        port = parts.enter_context(contextlib.closing(Connection(wiring.link_url)))
        addresses, renderer = [f"MAVLink on {port.url}"], None
        link: Connection | Routed = port
        if wiring.radio_url:
            radio = parts.enter_context(contextlib.closing(Connection(wiring.radio_url)))
            addresses.append(f"radio on {radio.url}")
            link = Routed(port, radio)
        if scenario.camera.frames == "rendered":
            frames, view = parts.enter_context(contextlib.closing(FrameServer(wiring.frames_address))), None
            addresses.append(f"frames on {frames.address}")
            if wiring.view_port is not None:
                view = parts.enter_context(contextlib.closing(ViewServer(wiring.view_port)))
                addresses.append(f"view on {view.url}")
            renderer = parts.enter_context(contextlib.closing(RenderWorker(role.camera, frames, view)))
            role.camera.warm_up()
        if scenario.has_rangefinder:
            role.rangefinder.warm_up()
        say(f"ready: {', '.join(addresses)}")
        started_s, t_s = time.monotonic(), 0.0
        while t_s < scenario.duration_s and not should_stop():
            received = link.read(POLL_S)
            t_s = time.monotonic() - started_s
            for packet in role.exchange(t_s, received):
                link.write(packet)
            if renderer and (shot := role.newest_shot(t_s)):
                renderer.take(shot, started_s)
        drawn = f"; drew {renderer.drawn} frames and had no time for {renderer.skipped}" if renderer else ""
        say(f"Stopped after {t_s:.1f} s{drawn}")
