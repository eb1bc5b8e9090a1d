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
