"""systemd's own opinion of the unit. tools/try-install runs it for real."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.needs import lacking, program

UNIT = Path(__file__).parents[2] / "systemd/payload.service"


def analyse(*arguments):
    command = [program("systemd-analyze"), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def values(key):
    return " ".join(re.findall(rf"^{key}=(.*)", UNIT.read_text(), re.M)).split()


def test_it_verifies_without_a_word(tmp_path):
    """verify looks for the program, which is not installed here."""
    copy = tmp_path / UNIT.name
    copy.write_text(UNIT.read_text().replace(values("ExecStart")[0], sys.executable))
    done = analyse("verify", copy)
    assert (done.returncode, [line for line in done.stderr.splitlines() if UNIT.name in line]) == (0, [])


def test_its_exposure_is_three_or_less():
    done = analyse("security", "--offline=true", UNIT)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", done.stdout)[1]) <= 3.0


def test_it_shuts_out_no_camera_serial_port_or_compiler():
    blocking = ["PrivateDevices", "DeviceAllow", "DevicePolicy", "ProtectClock", "PrivateUsers"]
    blocking += ["PrivateTmp", "PrivateNetwork", "ProcSubset", "MemoryDenyWriteExecute"]
    assert [key for key in blocking if values(key)] == []
    assert {"video", "dialout"} <= set(values("SupplementaryGroups"))
    assert {"AF_UNIX", "AF_NETLINK", "AF_INET"} <= set(values("RestrictAddressFamilies"))


# The socket calls of libcamera's sync client and server.
SYNC = """
import socket
group = "239.255.255.250"
client, server = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
client.settimeout(5)
client.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group) + bytes(4))
client.bind(("", 10000))
server.sendto(b"timing", (group, 10000))
print(client.recv(16).decode())
"""


def test_two_pi_cameras_can_synchronise_with_no_network(tmp_path):
    """It runs in a network namespace of its own, which has only the loopback device."""

    def offline(first):
        script = f'{program("ip")} link set lo up && {first} && exec "$0" -c "$1"'
        command = [program("unshare"), "--net", "--map-root-user", "sh", "-c", script, sys.executable, SYNC]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    without = offline("true")
    if "unshare" in without.stderr:
        lacking("needs to make a network namespace")
    assert "No such device" in without.stderr
    before = re.search(r"^ExecStartPre=-\+(.*)", UNIT.read_text(), re.M)[1]
    assert "No such device" in offline(before.replace("/usr/share/libcamera/ipa/rpi", "/absent")).stderr
    on_a_pi = before.replace("/usr/share/libcamera/ipa/rpi", shlex.quote(str(tmp_path)))
    assert offline(f"{on_a_pi} && {on_a_pi}").stdout == "timing\n"
