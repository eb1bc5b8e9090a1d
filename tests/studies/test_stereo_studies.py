import numpy as np

from payload.geometry.pose import CameraPose
from payload.sim.world import Box, GroundSettings, Patch, Scene, SceneSettings
from payload.studies.experiments import landing_sites, stereo_range
from payload.studies.study import Trial
from payload.vision.landing import SiteAssessment, Verdict


def test_a_clearing_is_found_and_small_boxes_are_not_safe():
    cases = {case.name: case.parameters for case in landing_sites.STUDY.cases}
    assert landing_sites.run(Trial(2, cases["one-clearing-from-12-m"]))["safe_and_good"]
    assert not landing_sites.run(Trial(2, cases["just-over-the-limit"]))["safe"]


def test_the_judge_knows_each_kind_of_bad_site():
    claim = SiteAssessment(Verdict.SAFE, "", landing_sites.LIMITS, None, 0.1, offset_ned_m=(0, 0, 12))
    pose = CameraPose(np.array([0.0, 0, -12]), np.eye(3))
    for contents, bad in [
        ({"boxes": [Box(north_m=1.6, size_m=(0.3, 0.3, 0.16))]}, True),
        ({"boxes": [Box(north_m=1.7, size_m=(0.3, 0.3, 1))]}, False),
        ({"ground": GroundSettings(slope_deg=15.1)}, True),
        ({"patches": [Patch(east_m=3, size_m=(4, 0.5), yaw_deg=90)]}, True),
        ({"patches": [Patch(east_m=3, size_m=(4, 0.5))]}, False),
    ]:
        assert landing_sites._judge(claim, Scene(SceneSettings(**contents)), pose)["safe_but_bad"] == bad


def test_range_from_30_m():
    measured = stereo_range.run(Trial(0, stereo_range.STUDY.cases[-1].parameters))
    assert measured["probe_error"] < 0.5
    assert measured["measured"] > 0.8
