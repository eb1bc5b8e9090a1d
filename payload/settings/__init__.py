"""The settings file as frozen values, with a module for each table. Angles here are in degrees.

Each field's description is its documentation: `payload settings` and `tools/docs` print it.
"""

from pydantic import Field

from payload.settings.approach import ApproachSettings
from payload.settings.camera import CameraSettings
from payload.settings.detect import DetectSettings
from payload.settings.detectors import ModelSettings, ThermalSettings
from payload.settings.downlink import DownlinkSettings
from payload.settings.landing import LandingSettings
from payload.settings.link import LinkSettings
from payload.settings.locate import LocateSettings
from payload.settings.search import SearchSettings
from payload.settings.section import Section
from payload.settings.service import LoopSettings, RecordSettings
from payload.settings.stereo import StereoSettings
from payload.settings.terrain import TerrainSettings
from payload.settings.vehicle import GuidanceSettings, VehicleSettings
from payload.settings.video import VideoSettings
from payload.settings.watch import WatchSettings

SETTINGS_VERSION = 1


class Settings(Section):
    version: int = Field(SETTINGS_VERSION, description="The version of this file's format.")
    camera: CameraSettings = Field(
        CameraSettings(), description="The camera, its lens and how it is mounted."
    )
    stereo: StereoSettings = Field(
        StereoSettings(), description="The second camera of a stereo pair. Only landing needs it."
    )
    terrain: TerrainSettings = Field(TerrainSettings(), description="Where the ground's height comes from.")
    detect: DetectSettings = Field(DetectSettings(), description="What counts as a marker.")
    locate: LocateSettings = Field(
        LocateSettings(),
        description="The sensors' errors, each as a standard deviation per axis, and what confirms a target.",
    )
    link: LinkSettings = Field(LinkSettings(), description="The MAVLink connection to the autopilot.")
    downlink: DownlinkSettings = Field(DownlinkSettings(), description="What is sent to `payload monitor`.")
    video: VideoSettings = Field(VideoSettings(), description="Live video over an IP link, and taps on it.")
    loop: LoopSettings = Field(LoopSettings(), description="The service's main loop.")
    record: RecordSettings = Field(RecordSettings(), description="The flight log.")
    vehicle: VehicleSettings = Field(
        VehicleSettings(), description="The aircraft's limits. Keep them inside the autopilot's own."
    )
    guidance: GuidanceSettings = Field(
        GuidanceSettings(), description="Whether and where the payload may steer."
    )
    landing: LandingSettings = Field(LandingSettings(), description="What ground is fit to land on.")
    approach: ApproachSettings = Field(
        ApproachSettings(),
        description="How a landing is flown. Heights are above the ground, except those of waypoints.",
    )
    search: SearchSettings = Field(SearchSettings(), description="Where and how to search.")
    watch: WatchSettings = Field(
        WatchSettings(), description="How a target is kept in view. Only `height_m` applies to a copter."
    )

    @property
    def points_gimbal(self) -> bool:
        return self.guidance.enabled and self.camera.gimbal and self.camera.gimbal_pointing != "off"

    thermal: ThermalSettings = Field(
        ThermalSettings(), description="A thermal camera, searched for hot spots."
    )
    model: ModelSettings = Field(ModelSettings(), description="Your own detector, as an ONNX model.")
