"""Corrupt and absurd MAVLink, in bursts, into the real session and pipeline while they search.

An exception fails its trial, with the seed and the line of code.
"""

import math
import random
import tempfile
import time
from pathlib import Path

from payload.adapters.flight_log.codec import encode
from payload.adapters.mavlink.dialect import Message, mav
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.sim.aircraft.modes import Mode
from payload.sim.flight import Flight
from payload.sim.live.threaded_simulator import write_area
from payload.sim.scenario import Scenario
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support import mutation

AREA_M = ((250, -150), (250, 150), (-250, 150), (-250, -150))
MARKERS_M = ((0, 5), (40, -10), (90, 10))
CALM_S, BURST_S, RECOVERY_S = 3.0, 3.0, 25.0
MOST_PACKETS_A_STEP = 200
RECOVERED_M = 10.0
FORBIDDEN = (mav.MAV_CMD_COMPONENT_ARM_DISARM, mav.MAV_CMD_DO_SET_MODE)


class _Noise:
    """Stands in the aircraft's downlink, and adds bad packets that are made from the good ones."""

    def __init__(self, flight: Flight, rng: random.Random) -> None:
        self.sent = self.forbidden = 0
        self._rng, self._system = rng, flight.scenario.aircraft.system_id
        self._real: dict[bytes, bytes] = {}  # the newest of each kind
        channel = flight.sim.vehicle.downlink
        self._send, channel.send = channel.send, self._pass_on  # type: ignore[method-assign]
        flight.sim.vehicle.listeners.append(self._hear_payload)

    def _pass_on(self, packet: bytes, t_s: float) -> None:
        self._real[packet[7 : mutation.HEADER_BYTES]] = packet
        self._send(packet, t_s)

    def _hear_payload(self, message: Message) -> None:
        self.forbidden += message.get_type() == "SET_MODE" or getattr(message, "command", 0) in FORBIDDEN

    def burst(self, t_s: float, most: int) -> None:
        rng = self._rng
        for _ in range(rng.randint(0, most) if self._real else 0):
            real, kind = rng.choice(list(self._real.values())), rng.random()
            if kind < 0.6:
                bad = mutation.with_absurd_field(rng, real)
            elif kind < 0.8:
                heard_ids = [int.from_bytes(key, "little") for key in self._real]
                bad = mutation.noise_packet(rng, self._system, rng.choice((heard_ids, list(mav.mavlink_map))))
            else:
                bad = mutation.with_damaged_bytes(rng, real)
            # A filter may believe a run of bad packets where it would reject one.
            self._send(bad * rng.choice((1, 1, 1, 5)), t_s)
            self.sent += 1


def _flight(seed: int, area: Path) -> Flight:
    kind, autopilot = ("plane", "copter")[seed % 2], ("ardupilot", "px4")[seed // 2 % 2]
    settings = {
        "loop": {"rate_hz": 10},
        "vehicle": {"kind": kind},
        "stereo": {"baseline_m": 1.0},
        "guidance": {"enabled": True},
        "search": {"area": area, "cell_m": 10, "on_find": ("report", "revisit", "watch")[seed % 3]},
        "camera": {"gimbal": seed % 5 == 4},
    }
    scenario = {
        "seed": seed,
        "aircraft": {"kind": kind, "autopilot": autopilot, "height_m": 60, "waypoints": [(200, 0, 60)]},
        "camera": {"frames": "blobs"},
        "errors": {"false_per_frame": 0.1},
        "markers": [{"north_m": north, "east_m": east} for north, east in MARKERS_M],
    }
    return Flight(Scenario.model_validate(scenario), Settings.model_validate(settings))


def run(trial: Trial) -> dict[str, float]:
    rng = random.Random(trial.seed)
    with tempfile.TemporaryDirectory(prefix="payload-") as folder:
        flight = _flight(trial.seed, write_area(Path(folder, "area.geojson"), AREA_M))
    flight.pipeline.warm_up()
    noise, slowest_s, steered = _Noise(flight, rng), 0.0, 0

    def fly(seconds: float, most_packets: int) -> None:
        nonlocal slowest_s, steered
        for _ in range(round(seconds * flight.settings.loop.rate_hz)):
            noise.burst(flight.now_s, most_packets)
            began_s = time.thread_time()
            encode(flight.step())
            slowest_s = max(slowest_s, time.thread_time() - began_s)
            steered += bool(most_packets) and flight.pipeline.is_steering

    # Some flights get bad packets before their first position.
    fly(BURST_S, MOST_PACKETS_A_STEP * (trial.seed % 7 == 6))
    while noise.sent < trial.parameters["packets"]:
        flight.sim.set_mode(Mode.GUIDED)
        fly(CALM_S, 0)
        flight.sim.order(rng.choice((Order.SEARCH, Order.SEARCH, Order.WATCH, Order.LAND)))
        fly(1.0, 0)
        fly(BURST_S, rng.choice((2, MOST_PACKETS_A_STEP, MOST_PACKETS_A_STEP)))
    fly(RECOVERY_S, 0)
    vehicle, local = flight.step().vehicle, flight.pipeline.local
    miss_m = math.inf
    if vehicle and local:
        north, east = flight.local.to_ne(*local.to_lat_lon(*vehicle.position_ned_m[:2]))
        miss_m = math.dist((north, east, vehicle.position_ned_m[2]), flight.truth.position_ned_m)
    flight.pipeline.finish(flight.now_s)
    targets = flight.pipeline.targets()
    numbers = [each.lat_deg + each.lon_deg + sum(map(sum, each.covariance_ne_m2)) for each in targets]
    return {
        "packets": noise.sent,
        "steered": steered,
        "slowest_s": slowest_s,
        "forbidden": noise.forbidden,
        "not_finite": sum(not math.isfinite(number) for number in numbers),
        "recovered": miss_m < RECOVERED_M,
    }


FIGURES = (
    Figure("bad packets", "packets", "sum"),
    Figure("steps steered among them", "steered", "sum"),
    Figure("slowest step, with the simulator and the planning, s", "slowest_s", "max", at_most=5),
    Figure("commands to arm or change mode", "forbidden", "sum", at_most=0),
    Figure("targets that are not finite", "not_finite", "sum", at_most=0),
    Figure("knows its position again afterwards", "recovered", "share", at_least=1),
)
STUDY = Study(
    "100,000 corrupt or absurd MAVLink packets through the session and the pipeline",
    8,
    (Case("packets", {"packets": 12_500}, FIGURES),),
    run,
)
