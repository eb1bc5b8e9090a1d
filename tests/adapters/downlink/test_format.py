import math
from collections import Counter

import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st

from payload.adapters.downlink import camera_items, items, wire
from payload.adapters.downlink.receiver import Receiver
from payload.geometry.ellipse import Ellipse
from payload.geometry.lens import Lens
from payload.records.tasking import Shape, Tasking
from payload.records.telemetry import Order
from payload.settings import Settings

FIND = items.FindItem(
    "red", (-35.363261, 149.16523), 584.0, Ellipse(4, 2, 30), (1, -2), 2.0, 0.5, 7, 64.0, True
)
TRIANGLE = ((1.0, 2.0), (1.5, 2.0), (1.0, -2.5))
EXAMPLES = (
    FIND,
    items.StatusItem(5.0, True, 0.5, 30.0, None, 0.25, 61.0, 12.0),
    items.ProblemsItem(("camera: no frames", "é")),
    items.NameItem("Kestrel"),
    items.TaskItem("landing", "glide", (("height_m", 12.5),)),
    items.PathItem(()),
    items.FootprintItem(3.0, ((1.0, 2.0),)),
    items.SearchGridItem((1.0, 2.0), (-50.0, -100.0), 5.0, 3, 4, (((1.0, 2.0),),)),
    items.TileItem(bytes(range(25))),
    items.SiteItem(2.0, "safe", "flat"),
    items.PictureItem(2.0, b"\xff\xd8\xffrest"),
    items.SiteOfferItem(2.0, 3, (-35.5, 149.25), 9.0, True),
    items.TaskingItem(3, Tasking("é", (Shape("a", TRIANGLE),), colours=("red",), target_size_m=0.1), 7.25),
    items.TransferItem(7.25, frozenset({0, 9}), "no"),
    items.SetupItem(Settings(vehicle={"kind": "copter"}), Lens.ideal(64, 48, 1.0), TRIANGLE, (), ("tarp",)),
    items.ReadinessItem(((Order.SEARCH, "why"), (Order.LAND, "other"), (Order.WATCH, "why")), (1.0, 2.0)),
    items.LandingCircleItem((1.0, 2.0), 3.5, True),
    items.CloseUpItem(2.0, (112.0, 30.5), b"\xff\xd8\xffrest"),
    camera_items.CameraItem(next(iter(camera_items.VideoState)), 77, True),
    camera_items.SnapshotItem(3, 900, 2.0, b"\xff\xd8\xffrest"),
    camera_items.TapItem(3, next(iter(camera_items.TapState)), 2, "é"),
)
ONE_PART = [item for item in EXAMPLES if len(item.pack()) <= wire.PART_BYTES]


def test_version_1_has_this_layout():
    part = wire.ItemPart(0, 3, 2, 0, 1, FIND.pack())
    assert wire.Bundle(0x01020304, 9, 1.0, (part,)).pack() == bytes.fromhex(
        "01 04030201 0900 0000803f  00 03000000 0200 00 01 24"
        "9efeebea cccee858 00001244 0044 0040 1e 003c 00c0 0040 0038 0700 00008042 01 03726564"
    )
    assert tuple(map(type, EXAMPLES)) == items.KINDS


@pytest.mark.parametrize("item", EXAMPLES, ids=lambda item: type(item).__name__)
def test_an_item_reads_back_and_not_when_cut_short(item):
    kind, data = items.KINDS.index(type(item)), item.pack()
    assert items.read_item(kind, data) == item
    picture_at = {items.PictureItem: 7, items.CloseUpItem: 8, camera_items.SnapshotItem: len(data) - 7}
    for length in range(picture_at.get(type(item), len(data))):
        with pytest.raises(wire.Malformed):
            items.read_item(kind, data[:length])


@given(st.floats(-85, 85), st.sampled_from([-180, 0, 179.999]), st.floats(1, 20_000))
def test_an_outline_keeps_its_places_anywhere(lat, lon, reach_m):
    points = [
        pymap3d.ned2geodetic(n * reach_m, e * reach_m, 0, lat, lon, 0)[:2]
        for n, e in ((0, 0), (1, -1), (-1, 1))
    ]
    read = items.PathItem.read(items.Reader(items.PathItem(tuple(points)).pack())).points_deg
    for sent, got in zip(points, read, strict=True):
        assert math.hypot(*pymap3d.geodetic2ned(*got, 0, *sent, 0)) < 0.03 + reach_m / 2000


@given(st.sampled_from(ONE_PART), st.integers(0, 127), st.binary(max_size=4))
def test_a_damaged_packet_is_refused_or_gives_only_usable_items(item, at, junk):
    data = wire.Bundle(
        1, 1, 1.0, (wire.ItemPart(items.KINDS.index(type(item)), 0, 0, 0, 1, item.pack()),)
    ).pack()
    receiver, at = Receiver(1, Counter()), at % len(data)
    try:
        receiver.hear(wire.Bundle.unpack(data[:at] + junk + data[at + len(junk) :]), 0.0)
    except wire.Malformed:
        return
    for kind in items.KINDS:
        for got in receiver.all(kind).values():
            assert "nan" not in repr(got) and "inf" not in repr(got)
    assert all(abs(find.place_deg[0]) <= 90 for find in receiver.all(items.FindItem).values())


def test_an_older_revision_or_an_unknown_kind_changes_nothing():
    receiver = Receiver(1, Counter())
    arrivals = (
        (65_535, 3, 65_535, "first"),
        (1, 3, 0, "newest"),
        (0, 3, 65_535, "first"),
        (2, 200, 1, "other"),
    )
    for number, kind, revision, name in arrivals:
        part = wire.ItemPart(kind, 0, revision, 0, 1, items.NameItem(name).pack())
        receiver.hear(wire.Bundle(1, number, 0.0, (part,)), 0.0)
    assert receiver.one(items.NameItem).name == "newest"
    assert receiver.receipt(5).numbers == [2, 1, 0, 65_535]
