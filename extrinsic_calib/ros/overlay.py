"""The overlay node: range points on each image, and each cloud coloured by the cameras."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from sensor_msgs.msg import Image as ImageMessage
from sensor_msgs.msg import PointCloud2

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.measurement import SECOND, Cloud, Image
from extrinsic_calib.program import GOOD
from extrinsic_calib.report import overlay
from extrinsic_calib.ros import graph, wire
from extrinsic_calib.ros.live_rig import LiveRig, Pairing
from extrinsic_calib.ros.runtime import Process, process


def main() -> int:
    cv2.setNumThreads(1)
    with process("overlay") as running:
        OverlayNode(running)
        running.spin()
    return GOOD


class OverlayNode:
    """Draws each pair of an image and a cloud under the current calibration, for whoever subscribes."""

    def __init__(self, running: Process) -> None:
        self._node, settings = running.node, running.settings()
        self._rig = LiveRig(self._node, settings)
        self._outputs: dict[str, Any] = {}
        running.every(1 / settings.overlay_rate, self._draw)

    def _draw(self) -> None:
        for frame, sensor in self._rig.sensors.items():
            if frame not in self._outputs:
                kind, what = (ImageMessage, graph.OVERLAY) if sensor.camera else (PointCloud2, graph.COLOURED)
                self._outputs[frame] = self._node.create_publisher(
                    kind, graph.topic_of(sensor.source, what), 1
                )
        watched = [frame for frame, each in self._outputs.items() if each.get_subscription_count()]
        self._rig.watch(watched)
        for frame in watched:
            with suppress(InputError):  # the sensor's detector reports a damaged message
                if (pairing := self._rig.pairing(frame)) is None:
                    continue
                if isinstance(own := pairing.measurement, Image):
                    self._outputs[frame].publish(self._picture(pairing, own))
                elif pairing.partners and isinstance(own, Cloud):
                    self._outputs[frame].publish(self._coloured(pairing, own))

    def _picture(self, pairing: Pairing, image: Image) -> Any:
        picture, sensor = overlay.canvas(image.colour), pairing.sensor
        if points := [self._rig.in_image(sensor, image, *each) for each in pairing.partners]:
            overlay.draw_points(picture, self._rig.lens(sensor), points)
        return wire.image_message(sensor.frame, image.stamp, picture)

    def _coloured(self, pairing: Pairing, cloud: Cloud) -> Any:
        """In the reference's frame, so that it shows the estimate whatever TF says."""
        calibration, sensor = self._rig.calibration, pairing.sensor
        assert calibration is not None
        colours: Array = np.full((len(cloud.points), 4), (70, 70, 70, 0), np.uint8)
        for camera, image in pairing.partners:
            assert isinstance(image, Image)
            points = self._rig.in_image(camera, image, sensor, cloud)
            shown, pixels = overlay.visible(points, self._rig.lens(camera))
            column, row = np.round(pixels).astype(int).T
            colours[shown, :3] = image.colour[row, column].reshape(len(shown), image.colour[0, 0].size)
        result, reference = calibration.sensors[sensor.frame], calibration.reference
        sweep = self._rig.sweep(sensor, replace(cloud, points=result.corrected(cloud.points)), cloud.stamp)
        points = calibration.between(reference, sensor.frame).apply(sweep.points())
        stamp = cloud.stamp + round(result.time_offset * SECOND)
        return wire.cloud_message(reference, stamp, points, {"rgb": colours.view(np.uint32)[:, 0]})
