"""The search maps of several areas, and close-ups, as the monitor gets them."""

import cv2
import numpy as np

from payload.adapters.downlink.close_ups import MAX_KEPT, SIDE_PX, CloseUps
from payload.adapters.downlink.items import SearchGridItem
from payload.adapters.downlink.tasking_items import CloseUpItem
from payload.adapters.mavlink.dialect import mav
from payload.ground.tasking.current import current_search
from payload.records.frame import Blob, Frame
from payload.records.step import StepResult
from payload.records.targets import Outcome, Sighting
from payload.records.tasking import Tasking
from payload.studies.support.task_shapes import rectangle, shape
from tests.adapters.downlink.radio import target
from tests.ground.tasking.rig import TASK, TaskedRadio

SPECKS = cv2.GaussianBlur(np.random.default_rng(0).uniform(0, 255, (480, 640)), (0, 0), 1.2)
GROUND = (SPECKS[..., None] * (0.5, 0.9, 0.7)).astype(np.uint8)


def view(number, x=600.0, y=100.0, area_px=36.0, now_s=None):
    image, blob = GROUND.copy(), Blob("red", x, y, area_px, 6, 6)
    image[round(y) - 3 : round(y) + 3, round(x) - 3 : round(x) + 3] = (0, 0, 255)
    seen = Sighting(number, 1.0, blob, Outcome.FUSED, target_id=number)
    return Frame(number, 1.0, image), StepResult(now_s or number, blobs=(blob,), sightings=(seen,))


def test_one_areas_searched_ground_never_shows_on_another_and_comes_back_with_it():
    radio = TaskedRadio(loss=0.2).connect().apply(TASK)
    first = radio.pipeline.search
    first.map.merge((slice(0, 20), slice(0, 20)), np.full((20, 20), 230, np.uint8))
    radio.run(8)
    grid, tiles = current_search(radio.aircraft.receiver)
    assert tiles and radio.aircraft.receiver.one(SearchGridItem) == grid  # where a released monitor looks

    ticket = radio.aircraft.tasks.give(Tasking(areas=(shape(rectangle(-300j, 300, 300)),)), radio.now_s)
    for _ in range(160):
        radio.run(0.05)
        shown = current_search(radio.aircraft.receiver)
        assert shown is None or shown[0] == grid or not shown[1]
    assert ticket.is_over and shown[0] != grid and radio.aircraft.receiver.one(SearchGridItem) is None
    assert radio.aircraft.status.detection_probability == 0

    radio.apply(TASK).run(8)
    assert radio.pipeline.search is first and current_search(radio.aircraft.receiver) == (grid, tiles)


def test_a_close_up_comes_only_when_asked_for_sharp_and_within_the_budget():
    radio = TaskedRadio(loss=0.2).connect()
    frame, result = view(3, now_s=radio.now_s)
    for finds in ((), (target(3), target(4))):
        result = StepResult(radio.now_s, blobs=result.blobs, sightings=result.sightings, targets=finds)
        radio.session.submit([radio.desk.summary(frame, result)], radio.now_s)
    radio.run(5)
    assert not radio.aircraft.receiver.all(CloseUpItem)
    asked_s = radio.now_s
    for find_id in (3, 4):
        radio.aircraft.tasks.ask_close_up(find_id, asked_s)
    radio.run(15)
    close_up = radio.aircraft.receiver.one(CloseUpItem, 3)
    picture = cv2.imdecode(np.frombuffer(close_up.jpeg, np.uint8), cv2.IMREAD_COLOR)
    assert picture.shape == (SIDE_PX, SIDE_PX, 3) and close_up.pixel == (184, 100)
    assert picture[100, 184, 2] > 200 > 60 > picture[100, 184, 1]
    assert cv2.PSNR(picture, frame.image[:SIDE_PX, -SIDE_PX:]) > 26
    assert radio.aircraft.receiver.one(CloseUpItem, 4).jpeg == b""
    tunnels = [(t_s, len(p.raw)) for t_s, p in radio.down if p.message_id == mav.MAVLINK_MSG_ID_TUNNEL]
    assert sum(size for t_s, size in tunnels if asked_s <= t_s < asked_s + 10) <= 10_000


def test_clutter_does_not_push_out_a_finds_close_up_and_a_merger_keeps_the_better_one():
    close_ups = CloseUps()
    close_ups.note(*view(1, area_px=20.0))
    close_ups.note(*view(2, x=20.0))
    close_ups.note(None, StepResult(2.5, targets=(target(1, aliases=(2,)),)))
    for number in range(3, MAX_KEPT + 20):
        close_ups.note(*view(number))
    assert close_ups.item(1).pixel == (20, 100) and not close_ups.item(3).jpeg
