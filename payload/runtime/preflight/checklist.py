"""Goes through the checks in order. The camera and the link are tried together, as they work in flight."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from payload.adapters import machine
from payload.adapters.assets import load_assets
from payload.adapters.mavlink.probe import LinkProbe, listen
from payload.adapters.settings_file import load_settings
from payload.pipeline import Assets, Pipeline
from payload.records.telemetry import Autopilot, Home, Position
from payload.runtime.preflight import camera, computer, detectors, features, link
from payload.runtime.preflight.findings import CheckResult, skipped
from payload.runtime.preflight.holders import Holder, running_services
from payload.runtime.preflight.parameters import check_parameters
from payload.runtime.preflight.rules import rules_for
from payload.runtime.preflight.task import check_task
from payload.runtime.preflight.terrain import check_terrain
from payload.runtime.preflight.video import check_video
from payload.settings import Settings

Topics = dict[str, Iterable[CheckResult]]


def run_checks(config: Path | None, wait_s: float) -> list[tuple[str, CheckResult]]:
    """Each finding with its topic. Raises InputError for what `payload run` would refuse at its start."""
    settings = load_settings(config)
    assets = load_assets(settings)
    pipeline = Pipeline(settings, assets)  # some settings can be judged only together with their files
    model_findings = detectors.check_model(settings, assets)
    services = list(running_services())
    with ThreadPoolExecutor(1) as beside:
        camera_topics = beside.submit(_camera_topics, settings, assets, services, wait_s)
        link_topics, home = _link_topics(settings, features.lands(settings, assets), services, wait_s)
    logs = features.log_folder(settings, config)
    topics: Topics = {
        "settings": [*features.check_settings(settings, assets, config), *check_task(pipeline, logs)],
        **camera_topics.result(),
        "thermal": detectors.check_thermal(
            settings, assets, wait_s, any(s.holds_camera(settings) for s in services)
        ),
        "model": model_findings,
        "video": check_video(settings.video, (assets.lens.width, assets.lens.height)),
        **link_topics,
        "terrain": check_terrain(settings, assets, home),
        "disk": computer.check_disk(settings.record, logs, assets.lens),
        "temperature": computer.check_temperature(machine.temperature_c(), machine.under_voltage()),
    }
    return [(topic, finding) for topic, findings in topics.items() for finding in findings]


def _camera_topics(settings: Settings, assets: Assets, services: list[Holder], wait_s: float) -> Topics:
    if holder := next((service for service in services if service.holds_camera(settings)), None):
        return {"camera": [holder.finding("the camera")], "lens": camera.check_lens(settings, assets, False)}
    camera_probe = camera.view(settings, assets, wait_s)
    frame = camera_probe.last if isinstance(camera_probe, camera.CameraProbe) else None
    return {
        "camera": [
            *camera.check_camera(camera_probe, settings, assets),
            *(camera.check_pictures(frame, settings) if frame else ()),
        ],
        "lens": camera.check_lens(settings, assets, frame is not None),
    }


def _link_topics(
    settings: Settings, lands: bool, services: list[Holder], wait_s: float
) -> tuple[Topics, Home | None]:
    if holder := next((service for service in services if service.holds_link(settings)), None):
        return _without_link(holder.finding(settings.link.url)), None
    try:
        hearing = listen(settings, wait_s, lambda beat: [r.name for r in rules_for(settings, lands, beat)])
    except OSError as error:
        return _without_link(link.explain_error(error, settings)), None
    if (beat := hearing.heartbeat) is None:
        return _without_link(link.explain_silence(hearing, settings)), None
    stamps_for_px4 = lands and beat.autopilot is Autopilot.PX4 and settings.approach.feeds_vision
    return {
        "link": [
            *link.check_link(hearing, beat, settings),
            *(link.check_landing(beat, settings) if lands else ()),
        ],
        "rates": link.check_rates(hearing, settings, lands),
        "clock": link.check_clock(hearing, stamps_for_px4),
        "parameters": check_parameters(rules_for(settings, lands, beat), hearing.parameters),
    }, _home(hearing)


def _without_link(reason: CheckResult) -> Topics:
    unheard = [skipped("the autopilot was not heard")]
    return {"link": [reason], "rates": unheard, "clock": unheard, "parameters": unheard}


def _home(hearing: LinkProbe) -> Home | None:
    """Until the autopilot has set its home, where the aircraft stands will do."""
    home, here = hearing.newest(Home), hearing.newest(Position)
    if home or here is None:
        return home
    return Home(here.received_s, here.lat_deg, here.lon_deg, here.alt_amsl_m)
