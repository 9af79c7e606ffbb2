"""A simulated depth camera."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.messages.depth import cloud_from_depth
from extrinsic_calib.model.measurement import Cloud
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.sim.sensors import SimulatedSensor
from extrinsic_calib.sim.world import Scene, cast


@dataclass(eq=False, kw_only=True)
class SimulatedDepthCamera(SimulatedSensor):
    """`pose` is that of its optical frame. `noise` is at one metre, and grows as a stereo pair's does."""

    camera: Camera
    noise: float = 0.001
    reach: float = 10.0

    @property
    def sensor(self) -> Sensor:
        return Sensor(
            f"{self.name}_optical_frame", "lidar", f"/{self.name}/depth/image_raw", depth=self.camera
        )

    def capture(self, scene: Scene, time: float, rng: np.random.Generator) -> Cloud:
        return cloud_from_depth(self.stamp(time, rng), self.millimetres(scene, time, rng), self.camera)

    def millimetres(self, scene: Scene, time: float, rng: np.random.Generator) -> Array:
        pose, size = scene.rig_at(time) @ self.pose_at(time), (self.camera.width, self.camera.height)
        rays = self.camera.unproject(np.stack(np.meshgrid(*map(range, size)), -1).reshape(-1, 2))
        ranges = cast(scene.solids_at(time), pose.translation, rays @ pose.rotation.T, np.array([time]))[0]
        depth = np.where(ranges < self.reach, ranges, 0.0) * rays[:, 2]
        return np.round(1000 * rng.normal(depth, self.noise * depth**2)).astype(np.uint16).reshape(size[::-1])
