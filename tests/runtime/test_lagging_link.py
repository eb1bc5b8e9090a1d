import pytest

from payload.records.requests import Steering
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.live.threaded_simulator import write_area
from payload.sim.scenario import Scenario


@pytest.mark.parametrize(("latency_s", "steers"), [(0.05, True), (0.7, False), (4.5, False)])
def test_nothing_steers_by_a_link_that_has_lagged_from_the_start(tmp_path, latency_s, steers):
    area = write_area(tmp_path / "area.geojson", [(99, -99), (99, 99), (-99, 99), (-99, -99)])
    settings = Settings(
        loop={"rate_hz": 5},
        link={"attitude_hz": 5, "position_hz": 5},
        vehicle={"kind": "copter"},
        guidance={"enabled": True},
        search={"area": area, "cell_m": 10},
    )
    scenario = Scenario(
        duration_s=20,
        aircraft={"kind": "copter", "height_m": 50, "mode": "guided"},
        camera={"frames": "none"},
        link={"latency_s": latency_s},
        events=[{"at_s": at_s, "order": "search"} for at_s in (2, 11)],
    )
    requests = []
    Flight(scenario, settings).run(lambda _, result: requests.extend(result.requests))
    assert any(isinstance(request, Steering) for request in requests) == steers
