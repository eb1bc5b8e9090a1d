"""Rendered stereo pairs with little texture: slanted panels before a wall or a floor."""

import cv2
import numpy as np

from payload.records.arrays import Array
from payload.studies.support.stereo_pairs import Sample, seen_by_both

HEIGHT, WIDTH, DISPARITIES, PANELS = 300, 400, 64, 6
BACKGROUND_CONTRASTS, PANEL_CONTRASTS = (0.7, 1.5), (0.5, 1, 2, 4, 12)  # grey levels
NOISE_LEVELS, RIGHT_GAINS = (0.6, 1.3), (0.92, 1.08)


def plain_pair(seed: int) -> Sample:
    rng = np.random.default_rng(seed)
    y, x = np.indices((HEIGHT, WIDTH), np.float32)
    views, nearest_px = np.zeros((2, HEIGHT, WIDTH)), np.full((2, HEIGHT, WIDTH), -1.0)
    for panel in range(PANELS + 1):
        centre = rng.uniform((0, 0), (WIDTH, HEIGHT)) if panel else np.array([WIDTH, HEIGHT]) / 2
        if panel:
            middle_px, across, down = rng.uniform(18, 50), *rng.normal(0, 0.04, 2)
        else:
            middle_px, across, down = 22.0, rng.normal(0, 0.012), rng.choice((0, 0.12))
        paint, cover = _surface(rng, centre if panel else None)
        at_left_edge_px = middle_px - across * centre[0] + down * (y - centre[1])
        for view, left_x in enumerate((x, (x + at_left_edge_px) / (1 - across))):
            where, disparity_px = (left_x.astype(np.float32), y), at_left_edge_px + across * left_x
            share = cv2.remap(cover, *where, cv2.INTER_LINEAR) * (disparity_px > nearest_px[view])
            views[view] += share * (cv2.remap(paint, *where, cv2.INTER_LANCZOS4) - views[view])
            nearest_px[view] = np.where(share > 0.5, disparity_px, nearest_px[view])
    views[1] *= rng.uniform(*RIGHT_GAINS)
    left, right = np.rint(rng.normal(views, rng.uniform(*NOISE_LEVELS))).clip(0, 255).astype(np.uint8)
    truth_px = np.where(nearest_px[0] < DISPARITIES - 1, nearest_px[0].clip(0), 0)
    return Sample(f"plain {seed}", left, right, DISPARITIES, truth_px, seen_by_both(truth_px))


def _surface(rng: np.random.Generator, centre: Array | None) -> tuple[Array, Array]:
    """The paint, and the share of each pixel that it covers: a panel about `centre`, or else everything."""
    shape, grain = (HEIGHT, WIDTH + 2 * DISPARITIES), rng.permutation([1, rng.choice((1, 1, 5))])

    def mottle(size_px: Array) -> Array:
        noise = cv2.GaussianBlur(rng.normal(size=shape), (0, 0), size_px[0], sigmaY=size_px[1])
        return noise / noise.std()

    contrast = rng.choice(BACKGROUND_CONTRASTS if centre is None else PANEL_CONTRASTS)
    paint = contrast * (0.6 * mottle(0.8 * grain) + mottle(3.0 * grain)) + 4 * mottle(np.full(2, 25.0))
    cover = np.full(shape, centre is None, np.float32)
    if centre is not None:
        corners = cv2.boxPoints((tuple(centre), tuple(rng.uniform(30, 200, 2)), rng.uniform(0, 90)))
        cv2.fillPoly(cover, [corners.astype(np.int32)], (1,))
    return (rng.uniform(60, 190) + paint).astype(np.float32), cv2.GaussianBlur(cover, (0, 0), 0.6)
