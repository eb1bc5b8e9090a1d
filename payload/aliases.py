"""Keeps released import paths and names working after a module, class or method has moved.

To add a row, write `old -> new` in TABLE, without the leading `payload.`:

    a.module -> b.module
    a.module:Name -> b.module:NewName
    a.module:Class.method -> a.module:Class.new_method

An old module path gives the very module that has the new path, and an old name the very object, so
`isinstance`, `monkeypatch` and old pickles all work. Nothing is imported until it is asked for.
The project's own code uses only the new names.
"""

import importlib
import sys
from collections import defaultdict
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

TABLE = """
adapters.downlink.news -> adapters.downlink.updates
adapters.formats.area_file -> adapters.formats.plans.area_file
adapters.formats.autopilot_log -> adapters.formats.autopilot.log_file
adapters.formats.classifier_file -> adapters.formats.markers.classifier_file
adapters.formats.frame_folder -> adapters.formats.photos.frame_folder
adapters.formats.frame_times -> adapters.formats.photos.frame_times
adapters.formats.geojson -> adapters.formats.results.geojson
adapters.formats.geotiff -> adapters.formats.results.geotiff
adapters.formats.lens_cahvor -> adapters.formats.lens.cahvor
adapters.formats.lens_file -> adapters.formats.lens.lens_file
adapters.formats.lens_layouts -> adapters.formats.lens.layouts
adapters.formats.lens_record -> adapters.formats.lens.record
adapters.formats.lens_table -> adapters.formats.lens.table
adapters.formats.lens_writer -> adapters.formats.lens.writer
adapters.formats.marks_file -> adapters.formats.markers.marks_file
adapters.formats.mission_file -> adapters.formats.plans.mission_file
adapters.formats.photo -> adapters.formats.photos.photo_file
adapters.formats.photo_folder -> adapters.formats.photos.ground_photos
adapters.formats.point_cloud -> adapters.formats.terrain.point_cloud
adapters.formats.search_map_file -> adapters.formats.results.search_map_file
adapters.formats.spreadsheet -> adapters.formats.results.spreadsheet
adapters.formats.terrain_ascii -> adapters.formats.terrain.esri_ascii
adapters.formats.terrain_file -> adapters.formats.terrain.terrain_file
adapters.formats.terrain_grid -> adapters.formats.terrain.grid
adapters.formats.terrain_raster -> adapters.formats.terrain.raster
adapters.formats.terrain_srtm -> adapters.formats.terrain.srtm
cli.calibrated -> cli.calibration_output
cli.covered -> cli.coverage_output
cli.simulated -> cli.sim_output
estimation.anchor -> estimation.navigation.anchor
estimation.association -> estimation.targets.association
estimation.clock -> estimation.aircraft.clock
estimation.gaussian -> estimation.targets.gaussian
estimation.gaussian_kernels -> estimation.targets.gaussian_kernels
estimation.geolocator -> estimation.targets.geolocator
estimation.identity -> estimation.targets.reacquisition
estimation.joint_filter -> estimation.targets.joint_filter
estimation.locator -> estimation.targets.sighting_pipeline
estimation.odometry -> estimation.aircraft.odometry
estimation.outline -> estimation.aircraft.view_outline
estimation.placement -> estimation.targets.ground_projection
estimation.pose_errors -> estimation.targets.pose_errors
estimation.poses -> estimation.aircraft.pose_history
estimation.rate_trust -> estimation.aircraft.rate_trust
estimation.roster -> estimation.targets.track_lifecycle
estimation.scatter -> estimation.targets.adaptive_sigma
estimation.series -> estimation.aircraft.series
estimation.stillness -> estimation.targets.stillness
estimation.surface -> estimation.aircraft.ground_surface
estimation.target_list -> estimation.targets.reporting
estimation.track_kernels -> estimation.targets.track_kernels
estimation.vehicle -> estimation.aircraft.latest_telemetry
estimation.views -> estimation.aircraft.posed_frame
estimation.vision_position -> estimation.navigation.vision_position
ground.bench -> studies.benchmarks
ground.bench.catalogue -> studies.benchmarks.catalogue
ground.bench.deadlines -> studies.benchmarks.deadlines
ground.bench.detector -> studies.benchmarks.detector
ground.bench.flight_log -> studies.benchmarks.flight_log
ground.bench.harness -> studies.benchmarks.harness
ground.bench.memory -> studies.benchmarks.memory
ground.bench.planner -> studies.benchmarks.planner
ground.bench.render -> studies.benchmarks.render
ground.bench.search_map -> studies.benchmarks.search_map
ground.bench.step -> studies.benchmarks.step
ground.bench.stereo -> studies.benchmarks.stereo
ground.bench.tracker -> studies.benchmarks.tracker
guidance.hand_back -> guidance.authority.released
guidance.landing.source -> guidance.authority.released
guidance.search.pilot -> guidance.search.route_follower
guidance.watch.room -> guidance.watch.clearance_map
runtime.chore -> runtime.background_worker
runtime.monitor -> runtime.health_monitor
runtime.recall -> runtime.resume_check
runtime.voice -> runtime.status_reporter
sim.campaign -> studies.campaign
sim.campaign.catalogue -> studies.campaign.catalogue
sim.campaign.cluster -> studies.campaign.cluster
sim.campaign.journal -> studies.campaign.journal
sim.campaign.local -> studies.campaign.local
sim.campaign.plan -> studies.campaign.plan
sim.campaign.plot -> studies.campaign.plot
sim.campaign.runner -> studies.campaign.runner
sim.campaign.scenario_study -> studies.campaign.scenario_study
sim.campaign.statistics -> studies.campaign.statistics
sim.campaign.summary -> studies.campaign.summary
sim.campaign.trials -> studies.campaign.trials
sim.live.darkroom -> sim.live.render_worker
sim.live.stand -> sim.live.threaded_simulator
sim.mutation -> studies.support.mutation
sim.patterns -> studies.support.patterns
sim.photo_descent -> studies.support.photo_descent
sim.stereo_views -> studies.support.stereo_views
sim.studies -> studies.experiments
sim.studies.bad_files -> studies.experiments.bad_files
sim.studies.bad_packets -> studies.experiments.bad_packets
sim.studies.calibration -> studies.experiments.calibration
sim.studies.coverage -> studies.experiments.coverage
sim.studies.downlink -> studies.experiments.downlink
sim.studies.endurance -> studies.experiments.endurance
sim.studies.geolocation -> studies.experiments.geolocation
sim.studies.hover -> studies.experiments.hover
sim.studies.kills -> studies.experiments.kills
sim.studies.landing -> studies.experiments.landing
sim.studies.landing_sites -> studies.experiments.landing_sites
sim.studies.search -> studies.experiments.search
sim.studies.stereo_range -> studies.experiments.stereo_range
sim.studies.tarp -> studies.experiments.tarp
sim.studies.tracking -> studies.experiments.tracking
sim.studies.watch -> studies.experiments.watch
sim.study -> studies.study
sim.telemetry_radio -> studies.support.telemetry_radio

adapters.cameras.capture:Watch -> adapters.cameras.capture:FaultLimits
adapters.cameras.gstreamer_child:Pipeline -> adapters.cameras.gstreamer_child:GstPipeline
adapters.cameras.pair:Pair -> adapters.cameras.pair:CameraPair
adapters.cameras:Pair -> adapters.cameras:CameraPair
adapters.cameras:Watch -> adapters.cameras:FaultLimits
adapters.downlink.items:Find -> adapters.downlink.items:FindItem
adapters.downlink.items:Footprint -> adapters.downlink.items:FootprintItem
adapters.downlink.items:Name -> adapters.downlink.items:NameItem
adapters.downlink.items:Path -> adapters.downlink.items:PathItem
adapters.downlink.items:Picture -> adapters.downlink.items:PictureItem
adapters.downlink.items:Problems -> adapters.downlink.items:ProblemsItem
adapters.downlink.items:SearchGrid -> adapters.downlink.items:SearchGridItem
adapters.downlink.items:Site -> adapters.downlink.items:SiteItem
adapters.downlink.items:Status -> adapters.downlink.items:StatusItem
adapters.downlink.items:TaskState -> adapters.downlink.items:TaskItem
adapters.downlink.items:Tile -> adapters.downlink.items:TileItem
adapters.downlink.ledger:Entry -> adapters.downlink.ledger:LedgerEntry
adapters.downlink.ledger:Slip -> adapters.downlink.ledger:PartRef
adapters.downlink.news:Editor -> adapters.downlink.updates:ItemUpdater
adapters.downlink.news:StepNews -> adapters.downlink.updates:StepSummary
adapters.downlink.wire:Part -> adapters.downlink.wire:ItemPart
adapters.flight_log.step_writer:Entry -> adapters.flight_log.step_writer:QueuedStep
adapters.formats.autopilot.table:Table -> adapters.formats.autopilot.table:MessageTable
adapters.formats.lens_table:Table -> adapters.formats.lens.table:LensTable
adapters.mavlink.aircraft:Aircraft -> adapters.mavlink.aircraft:AircraftFacts
adapters.mavlink.encoder:Ticker -> adapters.mavlink.encoder:Interval
adapters.mavlink.probe:Hearing -> adapters.mavlink.probe:LinkProbe
adapters.mavlink.steering:Helm -> adapters.mavlink.steering:SteeringOutput
calibration.capture:Album -> calibration.capture:BoardCollector
calibration.capture:Look -> calibration.capture:CaptureOutcome
calibration.mount_report:Finding -> calibration.mount_report:ParameterEstimate
calibration.mount_report:Verdict -> calibration.mount_report:FitQuality
calibration.projection:Placed -> calibration.projection:ProjectedMarks
estimation.anchor:Sight -> estimation.navigation.anchor:AnchorFrame
estimation.anchor:Spot -> estimation.navigation.anchor:GroundPoint
estimation.identity:Link -> estimation.targets.reacquisition:MatchKind
estimation.identity:Match -> estimation.targets.reacquisition:TargetMatch
estimation.locator:Locator -> estimation.targets.sighting_pipeline:SightingPipeline
estimation.roster:Roster -> estimation.targets.track_lifecycle:TrackLifecycle
estimation.scatter:Scatter -> estimation.targets.adaptive_sigma:AdaptiveSigma
estimation.search.look:Sight -> estimation.search.look:LookModel
estimation.search.packets:Digest -> estimation.search.packets:MapDigest
estimation.search.packets:Find -> estimation.search.packets:SharedFind
estimation.surface:Surface -> estimation.aircraft.ground_surface:GroundSurface
estimation.vehicle:Vehicle -> estimation.aircraft.latest_telemetry:LatestTelemetry
estimation.views:View -> estimation.aircraft.posed_frame:PosedFrame
ground.bench.harness:Picture -> studies.benchmarks.harness:BenchPicture
ground.bench.harness:Timing -> studies.benchmarks.harness:BenchTiming
ground.coverage.route:Route -> ground.coverage.route:MissionRoute
ground.monitor.aircraft:Aircraft -> ground.monitor.aircraft:MonitoredAircraft
ground.monitor.aircraft:Track -> ground.monitor.aircraft:FlownTrack
ground.monitor.coordinates -> coordinates
ground.monitor.coordinates:write_place -> coordinates:write_position
ground.monitor.orders:Fate -> ground.monitor.orders:OrderStatus
ground.monitor.orders:OrderDesk -> ground.monitor.orders:OrderSender
ground.monitor.orders:Ticket -> ground.monitor.orders:PendingOrder
ground.monitor.relay:Cutter -> ground.monitor.relay:PacketSplitter
calibration.error_table:MAX_SIGMA_DOUBT -> calibration.error_table:MAX_SIGMA_UNCERTAINTY
guidance.watch.sampling:place_cost -> guidance.watch.sampling:state_cost
ground.monitor.server:address -> ground.monitor.server:page_url
ground.monitor.server:Door -> ground.monitor.server:ServerAddress
ground.monitor.shapes:Draughtsman -> ground.monitor.shapes:ShapeBuilder
ground.monitor.widgets:Photo -> ground.monitor.widgets:Thumbnail
ground.notation:degrees_and_minutes -> coordinates:degrees_and_minutes
ground.report.digest:Digest -> ground.report.digest:LogDigest
ground.report.digest:Exposure -> ground.report.digest:ExposureSample
ground.report.digest:Trail -> ground.report.digest:FlownPath
ground.report.finds:Find -> ground.report.finds:ReportedFind
guidance.landing.arrival:Route -> guidance.landing.arrival:FlyRoute
guidance.landing.inspector:Finding -> guidance.landing.inspector:Inspection
guidance.landing.inspector:Question -> guidance.landing.inspector:InspectionRequest
guidance.landing.navigator:Navigator -> guidance.landing.navigator:LandingNavigator
guidance.landing.states:Event -> guidance.landing.states:LandingEvent
guidance.landing.states:State -> guidance.landing.states:LandingState
guidance.search.mission:State -> guidance.search.mission:SearchState
guidance.search.navigator:Navigator -> guidance.search.navigator:SearchNavigator
guidance.search.paths:Plan -> guidance.search.paths:SearchPlan
guidance.search.pilot:Pilot -> guidance.search.route_follower:RouteFollower
guidance.watch.motion:Path -> guidance.watch.motion:PlannedPath
guidance.watch.motion:State -> guidance.watch.motion:PlaneState
guidance.watch.problem:Problem -> guidance.watch.problem:WatchProblem
guidance.watch.problem:Sight -> guidance.watch.problem:CostParameters
guidance.watch.room:Room -> guidance.watch.clearance_map:ClearanceMap
guidance.watch.standoff:Station -> guidance.watch.standoff:Standoff
kernel_cache:MendingCache -> kernel_cache:ChecksummedCache
runtime.chore:Chore -> runtime.background_worker:BackgroundWorker
runtime.errors:Errors -> runtime.errors:StepErrors
runtime.housekeeper:Surroundings -> runtime.housekeeper:MachineReadings
runtime.monitor:Monitor -> runtime.health_monitor:HealthMonitor
runtime.preflight.camera:Viewing -> runtime.preflight.camera:CameraProbe
runtime.preflight.findings:Finding -> runtime.preflight.findings:CheckResult
runtime.preflight.findings:Verdict -> runtime.preflight.findings:CheckVerdict
runtime.recall:Recall -> runtime.resume_check:ResumeCheck
runtime.replay.from_folder:Shot -> runtime.replay.from_folder:FolderFrame
runtime.status:News -> runtime.status:ProblemAnnouncer
runtime.voice:Voice -> runtime.status_reporter:StatusReporter
sim.aircraft.autopilot:Autopilot -> sim.aircraft.autopilot:SimAutopilot
sim.aircraft.clocks:BootClock -> sim.aircraft.clocks:SimBootClock
sim.aircraft.commands:Command -> sim.aircraft.commands:ReceivedCommand
sim.aircraft.commands:Commands -> sim.aircraft.commands:CommandHandler
sim.aircraft.descent:Descent -> sim.aircraft.descent:LandMode
sim.aircraft.mission:Mission -> sim.aircraft.mission:StoredMission
sim.aircraft.motion:State -> sim.aircraft.motion:MotionState
sim.aircraft.streams:Reports -> sim.aircraft.streams:TelemetryMessages
sim.aircraft.streams:Streams -> sim.aircraft.streams:StreamSchedule
sim.aircraft.vehicle:Vehicle -> sim.aircraft.vehicle:SimVehicle
sim.aircraft.wire:Port -> sim.aircraft.wire:SimPort
sim.campaign.plan:Plan -> studies.campaign.plan:CampaignPlan
sim.campaign.summary:Finding -> studies.campaign.summary:FigureResult
sim.finds:Find -> sim.finds:JudgedFind
sim.live.darkroom:Darkroom -> sim.live.render_worker:RenderWorker
sim.live.stand:Stand -> sim.live.threaded_simulator:ThreadedSimulator
sim.photo_descent:Shot -> studies.support.photo_descent:DescentFrame
sim.world.heights:Plane -> sim.world.heights:TiltedPlane
sim.world.photo:Photo -> sim.world.photo:GroundPhoto
sim.world.scene:View -> sim.world.scene:SceneView
sim.world:Photo -> sim.world:GroundPhoto
vision.stereo.ranger:Refusal -> vision.stereo.ranger:RangeRefusal
vision.stereo.rectify:Pair -> vision.stereo.rectify:RectifiedPair
vision.stereo.rectify:View -> vision.stereo.rectify:RectifiedCamera
vision.stereo:Refusal -> vision.stereo:RangeRefusal
"""

ALIASES = {
    f"payload.{old}": f"payload.{new}"
    for old, new in (row.split(" -> ") for row in TABLE.splitlines() if row)
}


def resolve(name: str) -> Any:
    """The object that `module` or `module:Class.member` names."""
    module, _, path = name.partition(":")
    found = importlib.import_module(module)
    for part in filter(None, path.split(".")):
        found = getattr(found, part)
    return found


def _current_path(module: str) -> str:
    while module in ALIASES:
        module = ALIASES[module]
    return module


class _OldMember:
    """A class's attribute under its old name."""

    def __init__(self, new_name: str) -> None:
        self._new_name = new_name

    def __get__(self, instance: Any, owner: type) -> Any:
        return getattr(owner if instance is None else instance, self._new_name)


class _MovedModuleLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        # The import system returns whatever sys.modules holds once this has run.
        sys.modules[self.name] = importlib.import_module(ALIASES[self.name])


class _OldNamesLoader(SourceFileLoader):
    """Loads a module as usual, and then gives it and its classes their old names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for class_name, old, new in _old_members.get(self.name, ()):
            setattr(getattr(module, class_name), old, _OldMember(new))
        old_names, own_getattr = _old_names.get(self.name, {}), vars(module).get("__getattr__")

        def getattr_or_old_name(name: str) -> Any:
            if name in old_names:
                return resolve(old_names[name])
            if own_getattr is not None:
                return own_getattr(name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = getattr_or_old_name


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in ALIASES:
            return ModuleSpec(name, _MovedModuleLoader(name, ""))
        if name not in _old_names and name not in _old_members:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _OldNamesLoader(name, spec.loader.path)
        return spec


# Both are keyed by the current path of the module that must offer the old name.
_old_names: dict[str, dict[str, str]] = defaultdict(dict)
_old_members: dict[str, list[tuple[str, str, str]]] = defaultdict(list)


def install() -> None:
    for old, new in ALIASES.items():
        module, _, name = old.partition(":")
        if not name:
            module, _, name = module.rpartition(".")
        if "." in name:
            new_module, _, new_name = new.partition(":")
            class_name, member = new_name.split(".")
            _old_members[_current_path(new_module)].append((class_name, name.split(".")[1], member))
        else:
            _old_names[_current_path(module)][name] = new
    sys.meta_path.insert(0, _Finder())
