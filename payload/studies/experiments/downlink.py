"""Finds through a 57,600 baud radio that carries ordinary telemetry too, loses packets and drops out.

A plane flies along a strip of markers with the real pipeline, session and monitor. Blobs are projected, so
each sighting is given a picture of noise, which costs the radio more than ground does.
"""

import math
import random
from dataclasses import asdict, dataclass, replace

import numpy as np

from payload.adapters.assets import load_assets
from payload.adapters.downlink.items import FindItem, PictureItem
from payload.adapters.mavlink.dialect import mav
from payload.geometry.area import Area, Polygon
from payload.geometry.local_frame import LocalFrame
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support.linked_flight import LinkedFlight
from payload.studies.support.telemetry_radio import TelemetryRadio

ON_TIME_S, WINDOW_S = 2.0, 10.0
SPEED_M_S, FIRST_MARKER_S, HALF_STRIP_M = 16.0, 8.0, 25.0
BUDGETED = (mav.MAVLINK_MSG_ID_TUNNEL, mav.MAVLINK_MSG_ID_CAMERA_TRACKING_GEO_STATUS)
ERRORS = {"position_sigma_m": 0.8, "roll_sigma_deg": 0.5, "pitch_sigma_deg": 0.5, "pixel_sigma_px": 0.5}


@dataclass(frozen=True)
class Conditions:
    baud: int = 57_600
    loss: float = 0.2  # of packets, each way
    outage_s: float = 30.0
    late_start: bool = False  # nothing gets through until the outage ends
    telemetry_bytes_per_s: int = 2500
    bytes_per_s: int = 1000
    markers: int = 20
    strip_s: float = 80.0
    after_s: float = 30.0


def run(trial: Trial) -> dict[str, float]:
    conditions, rng = Conditions(**trial.parameters), random.Random(trial.seed)
    cut_s = FIRST_MARKER_S + rng.uniform(0, max(conditions.strip_s - conditions.outage_s, 0))
    outage_s = (0.0 if conditions.late_start else cut_s, cut_s + conditions.outage_s)
    radio = TelemetryRadio(conditions.baud, conditions.loss, outage_s, rng)
    seen = _fly(_flight(trial.seed, conditions, rng), radio, conditions.telemetry_bytes_per_s)
    delays_s = [
        _up_for_s(at_s, seen.arrived_s.get(id_, math.inf), outage_s) for id_, at_s in seen.confirmed_s.items()
    ]
    times_s, sizes = np.array(seen.budgeted).T
    totals = np.concatenate([[0], np.cumsum(sizes)])
    busiest = (totals[np.searchsorted(times_s, times_s + WINDOW_S)] - totals[:-1]).max() / WINDOW_S
    return {
        "targets": len(delays_s),
        "missing": delays_s.count(math.inf),
        "on_time": float(np.mean(np.less_equal(delays_s, ON_TIME_S))) if delays_s else math.nan,
        "median_s": float(np.median(delays_s)) if delays_s else math.nan,
        "slowest_s": max(delays_s, default=math.nan),
        "budget_share": busiest / conditions.bytes_per_s,
        "no_picture": len(seen.confirmed_s.keys() - seen.pictured),
    }


def _up_for_s(start_s: float, end_s: float, outage_s: tuple[float, float]) -> float:
    return end_s - start_s - max(min(end_s, outage_s[1]) - max(start_s, outage_s[0]), 0.0)


def _flight(seed: int, conditions: Conditions, rng: random.Random) -> Flight:
    first_m, last_m = SPEED_M_S * FIRST_MARKER_S, SPEED_M_S * (FIRST_MARKER_S + conditions.strip_s)
    markers = [
        {"north_m": rng.uniform(first_m, last_m), "east_m": rng.uniform(-HALF_STRIP_M, HALF_STRIP_M)}
        for _ in range(conditions.markers)
    ]
    scenario = Scenario.model_validate(
        {
            "seed": seed,
            "duration_s": FIRST_MARKER_S + conditions.strip_s + conditions.after_s,
            "aircraft": {"waypoints": [[20_000, 0, 80]], "speed_m_s": SPEED_M_S},
            "camera": {"frames": "blobs", "rate_hz": 5},
            "errors": ERRORS,
            "markers": markers,
        }
    )
    settings = Settings.model_validate(
        {
            "camera": {"width": 640, "height": 480},
            "detect": {"colours": ["red"]},
            "loop": {"rate_hz": 10},
            "link": {"attitude_hz": 10, "position_hz": 5, "timesync_hz": 1},
            "downlink": {"bytes_per_s": conditions.bytes_per_s},
        }
    )
    home = LocalFrame(scenario.home.lat_deg, scenario.home.lon_deg)
    corners = home.to_lat_lon(np.array([0, 0, last_m, last_m]), np.array([-100.0, 100, 100, -100]))
    area = Area((Polygon(np.column_stack(corners)),))
    return Flight(scenario, settings, replace(load_assets(settings), search_area=area))


@dataclass(frozen=True, slots=True)
class _Seen:
    confirmed_s: dict[int, float]
    arrived_s: dict[int, float]
    pictured: set[int]
    budgeted: list[tuple[float, int]]  # when, and how many bytes


def _fly(flight: Flight, radio: TelemetryRadio, telemetry_bytes_per_s: int) -> _Seen:
    link, seen = LinkedFlight(flight, radio, telemetry_bytes_per_s), _Seen({}, {}, set(), [])
    noise = np.random.default_rng(0).integers(80, 140, (64, 64, 3), np.uint8)
    while not flight.over:
        result = link.step(
            lambda r: replace(r, sightings=tuple(replace(s, thumbnail=noise) for s in r.sightings))
        )
        now_s = flight.now_s
        for target in result.targets:
            seen.confirmed_s.setdefault(target.id, now_s)
            for alias in target.aliases:
                seen.confirmed_s.pop(alias, None)
        for packet in link.from_payload:
            is_report = packet.message_id == mav.MAVLINK_MSG_ID_STATUSTEXT and b" +-" in packet.payload
            if is_report or packet.message_id in BUDGETED:
                seen.budgeted.append((now_s, len(packet.raw)))
        for receiver in filter(None, (aircraft.receiver for aircraft in link.station.fleet.values())):
            seen.arrived_s.update(dict.fromkeys(receiver.all(FindItem).keys() - seen.arrived_s.keys(), now_s))
            seen.pictured.update(receiver.all(PictureItem))
    return seen


def _case(name: str, conditions: Conditions, on_time: float | None = None) -> Case:
    figures = (
        Figure("confirmed targets", "targets", "sum"),
        Figure("that never arrived", "missing", "sum", at_most=0),
        Figure("share within 2 s of link time", "on_time", "mean", at_least=on_time),
        Figure("median delay, s", "median_s", "median"),
        Figure("longest delay, s", "slowest_s", "max"),
        Figure("busiest 10 s, as a share of the budget", "budget_share", "max", at_most=1),
        Figure("without a picture at the end", "no_picture", "sum"),
    )
    return Case(name, asdict(conditions), figures)


STUDY = Study(
    "Finds through a 57,600 baud radio with 20% loss and a 30 s outage",
    seeds=20,
    cases=(
        _case("outage", Conditions(), on_time=0.95),
        _case("crowded", Conditions(markers=60, after_s=120)),
        _case("late-start", Conditions(late_start=True, after_s=60)),
    ),
    run=run,
)
