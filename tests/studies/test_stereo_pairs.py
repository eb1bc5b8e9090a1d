import numpy as np

from payload.studies.support.stereo_pairs import Sample, SgbmSetup, middlebury_pairs, seen_by_both
from tests.vision.stereo_scenes import texture


def test_sgbm_is_not_charged_for_the_columns_it_would_leave_blank():
    ground = texture()[:60].clip(0, 255).astype(np.uint8)
    truth = np.full((60, 200), 5.0)
    sample = Sample("", ground[:, :200], ground[:, 5:205], 64, truth, seen_by_both(truth))
    assert sample.bad_percent(sample.sgbm(SgbmSetup())() / 16) < 2  # unpadded, 30% are blank
    assert sample.bad_percent(np.full(truth.shape, np.nan)) == 100


def test_occluded_pixels_and_those_out_of_the_right_view_are_not_scored():
    truth = np.array([[2.0] * 10 + [6.75] * 5 + [2.0] * 4 + [0.0]])
    assert np.flatnonzero(~seen_by_both(truth)).tolist() == [0, 1, 6, 7, 8, 9, 19]


def test_the_mask_from_the_truth_agrees_with_middleburys_own(data):
    teddy = next(sample for sample in middlebury_pairs(data) if sample.name == "teddy")
    assert np.mean(seen_by_both(teddy.truth_px) == teddy.scored) > 0.99
