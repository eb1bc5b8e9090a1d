"""Everything around the payload: the scene, the aircraft, its cameras, the pilot and the operator."""

from payload.pipeline import Assets
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.sim.aircraft.modes import Mode
from payload.sim.aircraft.vehicle import SimVehicle
from payload.sim.canopy import Canopy
from payload.sim.fittings.camera import OnboardCamera
from payload.sim.fittings.rangefinder import OnboardRangefinder
from payload.sim.fittings.thermal import OnboardThermalCamera
from payload.sim.ground_station import GroundStation
from payload.sim.scenario import Event, Fault, Scenario
from payload.sim.stage import Timetable, build_scene, with_home_on_ground


class Simulation:
    """Time starts at 0 and moves only in `advance`. The settings describe the cameras to it."""

    def __init__(self, scenario: Scenario, settings: Settings, assets: Assets) -> None:
        self.scene = build_scene(scenario, assets.terrain)
        scenario = with_home_on_ground(scenario, self.scene)
        self.rangefinder = OnboardRangefinder(scenario, self.scene)
        self.canopy = Canopy(scenario.terrain.woods, self.scene)
        more = range(1, 1 + len(scenario.more_rangefinders))
        self.vehicle = SimVehicle(
            scenario,
            self.canopy.top_amsl_m,
            self.rangefinder if scenario.has_rangefinder else None,
            settings.camera.mount_deg if settings.camera.gimbal else None,
            more_rangefinders=[OnboardRangefinder(scenario, self.scene, index) for index in more],
        )
        self.autopilot = self.vehicle.autopilot
        self.camera = OnboardCamera(
            scenario, settings, assets, self.scene, self.vehicle.trajectory, self.vehicle.gimbal
        )
        self.thermal = (
            OnboardThermalCamera(
                scenario, settings, assets, self.scene, self.vehicle.trajectory, self.vehicle.gimbal
            )
            if assets.thermal_lens
            else None
        )
        self.station = GroundStation(self.vehicle.downlink, scenario.aircraft.system_id, self.vehicle.boot_s)
        self.vehicle.listeners.append(self.station.hear)
        self.faults: set[Fault] = set()
        self._has_camera = self.camera.working
        self._timetable = Timetable(scenario.events)
        self._scripted_faults: set[Fault] = set()

    def advance(self, t_s: float) -> None:
        self.vehicle.advance(t_s)
        scripted = self._timetable.faults(t_s)
        for fault in scripted ^ self._scripted_faults:
            if fault is not Fault.AUTOPILOT_REBOOT:
                self.set_fault(fault, fault in scripted)
        self._scripted_faults = scripted
        for event in self._timetable.due(t_s):
            self._stage(event)
        self.station.tick(t_s)

    def _stage(self, event: Event) -> None:
        if event.fault is Fault.AUTOPILOT_REBOOT:
            self.set_fault(event.fault)
        if event.mode:
            self.set_mode(event.mode)
        if event.arm is not None:
            self.arm(event.arm)
        if event.rc:
            channel, pulse_us = event.rc
            self.autopilot.rc_pulses_us[channel - 1] = pulse_us
        if event.home_m:
            self.vehicle.move_home(event.home_m)
        if event.hover is not None:
            self.autopilot.transition(event.hover)
        if event.fly_to_m:
            self.fly_to(*event.fly_to_m)
        if event.gimbal_deg and self.vehicle.gimbal:
            self.vehicle.gimbal.obey_operator(*event.gimbal_deg)
        if event.order:
            self.order(event.order, event.target_id)

    def order(self, order: Order, target_id: int = 0) -> None:
        """The operator's order. The payload's answer comes to `station.answers`."""
        self.station.order(order, target_id)

    def fly_to(self, north_m: float, east_m: float, height_m: float) -> None:
        """A ground station's "fly here", over a radio of its own."""
        self.autopilot.fly_to((north_m, east_m, -self.vehicle.globe.home.alt_amsl_m - height_m))

    def arm(self, armed: bool = True) -> bool:
        """The pilot's stick. Returns whether the autopilot obeyed."""
        return self.autopilot.arm(armed)

    def set_mode(self, mode: Mode) -> bool:
        """The pilot's switch. Returns whether the autopilot obeyed."""
        return self.autopilot.set_mode(mode)

    def set_fault(self, fault: Fault, on: bool = True) -> None:
        if fault is Fault.AUTOPILOT_REBOOT:  # a moment, not a state
            if on:
                self.vehicle.reboot()
            return
        self.faults = self.faults | {fault} if on else self.faults - {fault}
        self.camera.working = self._has_camera and Fault.CAMERA_DEAD not in self.faults
        self.rangefinder.working = Fault.RANGEFINDER_DEAD not in self.faults
        self.camera.faults = self.rangefinder.faults = frozenset(self.faults)
        self.vehicle.uplink.cut = self.vehicle.downlink.cut = Fault.LINK_LOST in self.faults
        self.vehicle.failsafes.rc_signal = Fault.RC_LOST not in self.faults
        self.autopilot.estimator.gps_working = Fault.GPS_OFF not in self.faults
        self.autopilot.estimator.gps.glitching = Fault.GPS_GLITCH in self.faults
