from payload.adapters.mavlink.dialect import mav
from payload.adapters.mavlink.duplicates import DuplicateFilter
from payload.adapters.mavlink.framing import Framer

RATE_HZ = 40


def sent(index):
    """An autopilot's packet. Every eighth is a heartbeat, which comes round byte for byte."""
    link = mav.MAVLink(None, 1, 1)
    link.seq = index % 256
    if index % 8:
        message = mav.MAVLink_attitude_message(index * 1000 // RATE_HZ, 0, 0, 0, 0, 0, 0)
    else:
        message = mav.MAVLink_heartbeat_message(2, 3, 1, 4, 3, 3)
    [packet] = Framer().feed(message.pack(link))
    return packet


def test_an_old_burst_stays_a_copy_when_its_numbers_continue_the_stream():
    duplicates = DuplicateFilter()
    assert not any(duplicates.is_copy(sent(index), index / RATE_HZ) for index in range(295))
    assert all(duplicates.is_copy(sent(index), 7.4) for index in range(41, 55))
    assert not any(duplicates.is_copy(sent(index), index / RATE_HZ) for index in range(295, 600))


def test_a_lagging_second_link_hides_no_new_heartbeat():
    for lag in (0, 3, 60):
        duplicates = DuplicateFilter()
        for index in range(800):
            assert not duplicates.is_copy(sent(index), index / RATE_HZ)
            if index >= lag:
                duplicates.is_copy(sent(index - lag), index / RATE_HZ)
