"""Whether the autopilot is heard, often enough and on a known clock."""

import errno
import statistics
from collections.abc import Iterator
from pathlib import Path

from payload.adapters.mavlink.probe import LinkProbe
from payload.adapters.mavlink.streams import ENOUGH
from payload.records.telemetry import (
    Attitude,
    Autopilot,
    GimbalAttitude,
    Heartbeat,
    Position,
    Range,
    RcChannels,
    TimeSync,
)
from payload.runtime.preflight.findings import CheckResult, CheckVerdict, fail, ok, warning
from payload.settings import Settings
from payload.settings.link import SerialAddress, parse_url

AUTOPILOT_NAMES = {Autopilot.ARDUPILOT: "ArduPilot", Autopilot.PX4: "PX4", Autopilot.OTHER: "an unknown"}
LEAST_ATTITUDE_HZ, LEAST_POSITION_HZ = 8.0, 3.0
MAX_DAMAGED_SHARE = 0.02
SLOW_ROUND_TRIP_S = 0.04  # the clock offset is then uncertain by 20 ms, which is 0.4 m at a plane's speed
PX4_ROUND_TRIP_S = 0.01  # it discards slower exchanges
FASTER = "raise the baud rate at both ends, and connect the payload by wire"
PI_5_DEBUG_PORT = "ttyAMA10"
BUSY_ERRORS = (errno.EADDRINUSE, errno.EBUSY, errno.EAGAIN)
PORT_SET_UP = "SERIALn_PROTOCOL 2 and SERIALn_BAUD on ArduPilot, or MAV_n_CONFIG and its baud rate on PX4"


def explain_error(error: OSError, settings: Settings) -> CheckResult:
    url = settings.link.url
    if error.errno in BUSY_ERRORS:
        return fail(
            f"another program holds {url}",
            "stop it (the service: `sudo systemctl stop payload`), check, and start it again",
        )
    if not _is_serial(settings):
        fix = "correct link.url, or start the autopilot or the router behind it"
    elif error.errno == errno.EACCES:
        fix = "add this user to the group dialout, and take any login console off the port"
    else:
        fix = "check the cable and link.url; on a Pi, turn the serial port on with raspi-config"
    return fail(f"{url}: {error.strerror or error}", fix)


def explain_silence(hearing: LinkProbe, settings: Settings) -> CheckResult:
    url = settings.link.url
    if hearing.packets_heard:
        return fail(
            f"{url} carries MAVLink, but {'; '.join(hearing.health.problems)}",
            "correct link.system_id, or have the router pass the autopilot's messages on",
        )
    if hearing.bytes_heard:
        return fail(f"{url} carries bytes that are not MAVLink", f"match link.baud to {PORT_SET_UP}")
    if _is_pi_debug_port(settings):
        return fail(
            f"nothing arrives on {url}, which on a Pi 5 is the debug connector",
            'for the header\'s pins, set link.url = "/dev/ttyAMA0" and put dtparam=uart0=on in config.txt',
        )
    if _is_serial(settings):
        return fail(f"nothing arrives on {url}", f"check power, that TX goes to RX, and {PORT_SET_UP}")
    return fail(f"nothing arrives on {url}", "start the autopilot, and have it or its router send there")


def _is_pi_debug_port(settings: Settings) -> bool:
    address = parse_url(settings.link.url)
    return isinstance(address, SerialAddress) and Path(address.device).resolve().name == PI_5_DEBUG_PORT


def _is_serial(settings: Settings) -> bool:
    return isinstance(parse_url(settings.link.url), SerialAddress)


def check_link(hearing: LinkProbe, beat: Heartbeat, settings: Settings) -> Iterator[CheckResult]:
    kind, health = "plane" if beat.is_plane else "copter", hearing.health
    aircraft = f"{AUTOPILOT_NAMES[beat.autopilot]} {kind} {beat.system_id}"
    if health.connected:
        yield ok(
            f"{aircraft} on {settings.link.url}, {'armed' if beat.armed else 'disarmed'}, in {beat.mode}"
        )
    else:
        yield fail(f"{aircraft} was heard, and then fell silent", "check its power and the cable")
    for_steering = CheckVerdict.FAIL if settings.guidance.enabled else CheckVerdict.WARNING
    if kind != settings.vehicle.kind:
        detail = f"the aircraft is a {kind}, but the settings are for a {settings.vehicle.kind}"
        yield CheckResult(for_steering, detail, f'set vehicle.kind = "{kind}"')
    if beat.autopilot is Autopilot.OTHER and settings.guidance.enabled:
        yield fail("only ArduPilot and PX4 can be steered", "set guidance.enabled = false")
    if not hearing.speaks_version_2:
        yield CheckResult(for_steering, "the autopilot speaks only MAVLink 1", "set its port to MAVLink 2")
    if any("link.system_id" in problem for problem in health.problems):
        yield fail("several aircraft share the link", "set link.system_id to this aircraft's")
    damaged = health.counts.get("damaged packets", 0)
    if damaged > MAX_DAMAGED_SHARE * hearing.packets_heard:
        yield warning(
            f"{damaged} of {hearing.packets_heard + damaged} packets were damaged",
            "check the ground wire, shorten the cable, or lower the baud rate at both ends",
        )
    if settings.link.signing_key_file:
        yield from _check_signatures(hearing, beat.autopilot, for_steering)


def _check_signatures(
    hearing: LinkProbe, autopilot: Autopilot, for_steering: CheckVerdict
) -> Iterator[CheckResult]:
    """PX4 forwards a packet without its signature's bytes, so the payload would deny even an abort.

    A router may carry orders past PX4, and a later release may be put right. A good signature proves either.
    """
    denied = "so every order would be denied, abort included"
    if hearing.good_signatures:
        yield ok("a ground station's signatures arrive intact")
    elif autopilot is Autopilot.PX4:
        seen = "only bad signatures arrive" if hearing.bad_signatures else "no signed packet was heard"
        yield CheckResult(
            for_steering,
            f"{seen}: PX4 damages the signatures that it forwards, {denied}",
            "remove link.signing_key_file, or connect the ground station by a router that bypasses PX4 "
            "and check again while it runs with the key",
        )
    elif hearing.bad_signatures:
        yield CheckResult(
            for_steering,
            f"a ground station's signatures are not valid, {denied}",
            "give it the key in link.signing_key_file, and set its clock",
        )


def check_landing(beat: Heartbeat, settings: Settings) -> Iterator[CheckResult]:
    approach = settings.approach
    if beat.autopilot is Autopilot.PX4 and approach.sends_landing_target:
        yield CheckResult(
            CheckVerdict.WARNING if approach.feeds_vision else CheckVerdict.FAIL,
            "PX4's Land mode does not follow the landing target",
            'set approach.navigation = "vision"',
        )
    if beat.autopilot is Autopilot.PX4 and approach.feeds_vision and settings.link.px4_gps_ctrl is None:
        yield warning(
            "if GPS fails during a landing, PX4 discounts vision for 7 s and drifts by metres",
            "set link.px4_gps_ctrl = 7, which turns GPS off while on vision",
        )


def check_rates(hearing: LinkProbe, settings: Settings, lands: bool) -> Iterator[CheckResult]:
    link = settings.link
    yield _rate(
        "attitude", len(hearing.every(Attitude)) / hearing.span_s, link.attitude_hz, LEAST_ATTITUDE_HZ
    )
    if positions := hearing.every(Position):
        yield _rate("position", len(positions) / hearing.span_s, link.position_hz, LEAST_POSITION_HZ)
    else:
        yield fail("the autopilot gives no position", "wait for a GPS fix in the open, and check again")
    if settings.camera.gimbal and not hearing.every(GimbalAttitude):
        yield fail(
            "camera.gimbal is set, but no gimbal reports its attitude",
            "set the gimbal up on the autopilot, or remove camera.gimbal",
        )
    if lands and not hearing.every(Range):
        yield warning(
            "no downward rangefinder gives a reading",
            "lift the aircraft above the sensor's least range and check again, or fit one",
        )
    if settings.guidance.enabled and (channel := settings.guidance.rc_channel):
        sticks = hearing.newest(RcChannels)
        if not (sticks and any(sticks.pulses_us[channel - 1 : channel])):
            yield warning(
                f"RC channel {channel} has no signal",
                "switch the transmitter on, or change guidance.rc_channel",
            )


def _rate(name: str, rate_hz: float, wanted_hz: float, least_hz: float) -> CheckResult:
    detail = f"{name} at {rate_hz:.0f} Hz, of {wanted_hz:g} asked for"
    if rate_hz >= ENOUGH * wanted_hz:
        return ok(detail)
    if rate_hz >= least_hz:
        return warning(detail, f"raise the baud rate at both ends, or lower link.{name}_hz")
    return fail(
        detail,
        "raise the baud rate at both ends, check the wire to the autopilot's RX, "
        "and stop any ground station from setting this port's rates",
    )


def check_clock(hearing: LinkProbe, stamps_for_px4: bool) -> Iterator[CheckResult]:
    trips_s = [sync.received_s - sync.sent_s for sync in hearing.every(TimeSync)]
    if not trips_s:
        yield fail(
            "the autopilot does not answer TIMESYNC",
            "check the wire to its RX, and that it and link.signing_key_file have the same key or none",
        )
        return
    detail = f"synchronised to within {min(trips_s) / 2 * 1e3:.1f} ms"  # the estimate rests on the quickest
    yield warning(detail, FASTER) if min(trips_s) > SLOW_ROUND_TRIP_S else ok(detail)
    if stamps_for_px4 and (usual_s := statistics.median(trips_s)) > PX4_ROUND_TRIP_S:
        yield warning(
            f"a round trip takes {usual_s * 1e3:.0f} ms, so PX4 will time vision positions by their arrival",
            FASTER,
        )
