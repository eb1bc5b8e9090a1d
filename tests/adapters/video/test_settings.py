import pytest
from pydantic import ValidationError

from payload.settings.video import VideoSettings


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("", ()),
        (" 127.0.0.2 ", ("127.0.0.2:5600",)),
        ("UDP://localhost:5601", ("127.0.0.1:5601",)),
        (["127.0.0.1", "127.0.0.1:5600", "127.0.0.1:5601"], ("127.0.0.1:5600", "127.0.0.1:5601")),
    ],
)
def test_addresses_are_spelt_in_full(typed, expected):
    assert VideoSettings(address=typed).address == expected


@pytest.mark.parametrize(
    "typed",
    ["5600", "0.0.0.0:5600", "laptop:5600", "127.0.0.1:0", "rtsp://127.0.0.1", "127.0.0.1:1 ! filesink"],
)
def test_what_is_no_destination_never_reaches_a_pipeline(typed):
    with pytest.raises(ValidationError, match="address"):
        VideoSettings(address=typed)
