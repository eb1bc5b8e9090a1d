"""What bad light, fog and a bad lens do to a frame that has been drawn."""

from collections.abc import Collection

import cv2
import numpy as np

from payload.records.arrays import Image
from payload.sim.scenario import FRAME_FAULTS, Camera, Fault

GAMMA = 2.2
FOG_LEVEL = 170  # the grey of a frame with nothing but fog in it
NOISE_LEVELS = 1.5  # the sensor's noise comes after the optics, so no fault smooths it


def spoil(image: Image, faults: Collection[Fault], camera: Camera, seed: int) -> Image:
    """The image under the faults that are in force, as severe as `camera` says."""
    if FRAME_FAULTS.isdisjoint(faults):
        return image
    light = np.linspace(0, 1, 256) ** GAMMA
    if Fault.CAMERA_FOGGED in faults:
        light += (1 - camera.fog_transmission) * (light[FOG_LEVEL] - light)
    if Fault.CAMERA_DARK in faults:
        light *= camera.dark_share
    if Fault.CAMERA_OVEREXPOSED in faults:
        light *= camera.overexposure
    if Fault.CAMERA_BLURRED in faults:
        image = cv2.GaussianBlur(image, (0, 0), camera.blur_px)
    levels = cv2.LUT(image, (255 * light ** (1 / GAMMA)).astype(np.float32))
    noise = np.random.default_rng(seed).standard_normal(image.shape[:2], np.float32)
    return cv2.convertScaleAbs(np.maximum(levels + NOISE_LEVELS * noise[..., None], 0))
