"""What the tests of imperfect sensors share."""

from dataclasses import replace

import cv2
import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import with_errors
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.measurement import Image
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.sim.scenarios import LENS

# As one hurried calibration leaves a lens: 0.8 % of focal length, 6 px of centre and 0.01 of k1.
OFF = with_errors(LENS, np.array([0.008, 0, 0.008, -0.008, 0.01, 0, 0, 0, 0]))
FISHEYE = Camera(800, 500, 260.0, 260.0, 403.0, 247.0, "equidistant", (-0.03, 0.01, 0.0, 0.0))
WIDE = Camera(800, 500, 420.0, 420.0, 403.0, 247.0, "plumb_bob", (-0.3, 0.1, 0.0, 0.0, -0.015))


def sigmas_apart(first, second):
    """How far two results' poses are from each other, on the axis where that is most sigmas."""
    return np.abs(first.pose.change_to(second.pose) / second.sigmas).max()


def resaved(scenario, observed, settings, rng, qualities=(95, 80)):
    """`observed` with the images of the scenario's last sensor, after each of several savings as JPEG."""
    eye = scenario.sensors[-1]
    taken = [eye.capture(scenario.scene, time, rng) for time in eye.times(scenario.seconds)]
    greys, frame = [each.grey for each in taken], eye.sensor.frame
    for quality in qualities:
        greys = [
            cv2.imdecode(cv2.imencode(".jpg", each, [cv2.IMWRITE_JPEG_QUALITY, quality])[1], 0)
            for each in greys
        ]
        detector = method_for(settings).detectors["camera"](eye.sensor, settings)
        images = [
            Image(each.stamp, lambda _, grey=grey: grey) for each, grey in zip(taken, greys, strict=True)
        ]
        seen = [Observation(frame, each.stamp, each.stamp, detector.detect(each)) for each in images]
        sensors = observed.sensors | {frame: eye.sensor}
        yield replace(observed, sensors=sensors, observations=[*observed.observations, *seen])
