import numpy as np
import pytest

from payload.geometry.lens import Lens
from payload.pipeline import Assets
from payload.records.frame import Frame
from payload.records.telemetry import Attitude, CameraZoom, Position
from payload.runtime.replay.shot_collector import ShotCollector
from payload.settings import Settings


def test_each_frame_has_the_lens_of_its_zoom_and_those_taken_while_it_changed_are_left_out():
    lens = Lens.ideal(640, 480, 1.0)
    settings = Settings.model_validate({"camera": {"optical_zoom": 5}})
    collector = ShotCollector(settings, Assets(lens))
    for tick in range(12):
        t_s = tick / 2
        telemetry = [
            Attitude(t_s, t_s, 0.0, 0.0, 0.0, (0.0, 0.0, 0.0)),
            Position(t_s, t_s, 47.0, 8.0, 450.0, 50.0, (0.0, 0.0, 0.0)),
            CameraZoom(received_s=t_s, level=0.5 * (tick >= 4), hfov_rad=None),
        ]
        collector.hear(t_s, telemetry, Frame(tick, t_s, None) if tick in (2, 4, 9) else None)
    shots, _ = collector.finish()
    assert shots.sequences.tolist() == [2, 9]
    assert [prior.lens.fx / lens.fx for prior in shots.lenses] == pytest.approx([1, 3])


def test_gps_noise_does_not_change_the_velocity_of_photos_along_a_lane():
    collector = ShotCollector(Settings(), Assets(Lens.ideal(640, 480, 1.0)))
    lanes_m = [(20 * n, 0) for n in range(6)] + [(100 - 20 * n, 40) for n in range(6)]
    for number, ne_m in enumerate(lanes_m + np.random.default_rng(0).normal(0, 0.5, (12, 2))):
        t_s, (lat_deg, lon_deg) = 2.0 * number, ne_m / 111_000
        for at_s in (t_s - 0.1, t_s + 0.1):
            still = (0.0, 0.0, 0.0)
            pose = [
                Attitude(at_s, at_s, *still, still),
                Position(at_s, at_s, lat_deg, lon_deg, 50, 50, still),
            ]
            collector.hear(at_s, pose, Frame(number, t_s, None) if at_s > t_s else None)
    north_m_s = collector.finish()[0].position_at(0.0)[1][:, 0].reshape(2, 6)
    assert north_m_s[:, 0] == pytest.approx([10, -10], abs=0.3)
    assert not np.ptp(north_m_s, axis=1).any()
