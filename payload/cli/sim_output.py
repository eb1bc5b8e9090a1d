"""Flies a simulation with the payload in process, and prints how it went, for `demo` and `sim`."""

from pathlib import Path

from payload.cli.results import leave_report, print_targets
from payload.cli.terminal import progress_bar
from payload.records.requests import StatusText
from payload.records.step import StepResult
from payload.sim.flight import Flight, Hook


def fly(flight: Flight, out: Path | None, name: str, hook: Hook | None = None) -> Path | None:
    """Shows progress and what is said on board, then the targets. Returns the log, if `out` asks for one."""
    with progress_bar() as bar:
        task = bar.add_task("Flying (a first run also compiles)", total=flight.scenario.duration_s)

        def watch(flight: Flight, result: StepResult) -> bool | None:
            bar.update(task, completed=flight.now_s)
            while flight.sim.autopilot.texts:
                print(f"{flight.now_s:6.1f} s  autopilot: {flight.sim.autopilot.texts.popleft()}", flush=True)
            for request in result.requests:
                if isinstance(request, StatusText):
                    print(f"{flight.now_s:6.1f} s  payload: {request.text}", flush=True)
            return hook(flight, result) if hook else None

        if out is None:
            flight.run(watch).pipeline.finish(flight.now_s)
        log_path = flight.run_recorded(out, name, watch) if out else None
    if flight.markers or flight.pipeline.targets():
        print_targets(flight.pipeline.targets(), {find.target.id: find.error_m for find in flight.finds()})
    return log_path


def report(flight: Flight, log_path: Path) -> None:
    """A moving marker is shown where it was when last seen."""
    seen_s = {id(find.marker): find.target.last_seen_s for find in flight.finds()}
    positions = [marker.position_ne_m(seen_s.get(id(marker), flight.now_s)) for marker in flight.markers]
    truth = [flight.local.to_lat_lon(*position) for position in positions]
    leave_report(log_path, [(float(lat), float(lon)) for lat, lon in truth])
