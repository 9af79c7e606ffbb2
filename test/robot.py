"""The rest of a robot, for testing the nodes as separate processes over real DDS."""

import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import String
from std_srvs.srv import SetBool, Trigger
from tf2_msgs.msg import TFMessage

from extrinsic_calib.io.files.observations import sensor_line
from extrinsic_calib.io.messages.observations import label
from extrinsic_calib.io.messages.transforms import link_from
from extrinsic_calib.methods.sphere.table import COLUMNS
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.ros import compat, wire
from extrinsic_calib.ros.graph import NodeSpec
from extrinsic_calib.ros.runtime import latched
from extrinsic_calib.ros.supervisor import command_line

NS = "/extrinsic_calib"


class Listener:
    """A TF listener on a node of its own. With tf2_ros at hand, its Buffer does the lookups."""

    def __init__(self, node):
        self.tree, self.parents, self._buffer = FrameTree(), {}, None
        self.moving = set()
        if compat.UPSTREAM["tf2_ros"]:
            from tf2_ros import Buffer

            self._buffer = Buffer()
        self._listener = compat.TransformListener(self, node)

    def set_transform_static(self, message, authority):
        link = self.tree.links[message.child_frame_id] = link_from(message, True)
        self.parents.setdefault(link.child, set()).add(link.parent)
        if self._buffer is not None:
            self._buffer.set_transform_static(message, authority)

    def set_transform(self, message, authority):
        self.moving.add(message.child_frame_id)
        self.set_transform_static(message, authority)

    def lookup(self, a, b):
        if self._buffer is None or self.tree.between(a, b) is None:
            return self.tree.between(a, b)
        return link_from(self._buffer.lookup_transform(a, b, rclpy.time.Time()), True).pose


class Robot:
    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._nodes, self._processes, self._senders, self.statuses = [], [], {}, {}
        self.node = self.new_node()
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._note, 50)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.terminate()
        for process in self._processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(30)
            with suppress(ProcessLookupError):  # what it leaves behind would meet the next test
                os.killpg(process.pid, signal.SIGKILL)
        for node in self._nodes:
            node.destroy_node()
        self._context.shutdown()
        print(self.log())
        assert "Traceback" not in self.log()
        assert all(process.returncode is not None for process in self._processes), "one did not end"

    def new_node(self):
        self._nodes.append(rclpy.create_node(f"robot_{len(self._nodes)}", context=self._context))
        self._executor.add_node(self._nodes[-1])
        return self._nodes[-1]

    def run(self, command, **options):
        with (self.folder / "log").open("a") as log:
            options = {"stdout": log, "stderr": log, "start_new_session": True} | options
            self._processes.append(subprocess.Popen(list(map(str, command)), **options))
        return self._processes[-1]

    def start(self, role, *arguments, **parameters):
        """`arguments` are ROS's."""
        if role != "publisher":
            parameters = {"method": "sphere", "radius": 0.25, "out": str(self.out), **parameters}
        return self.run(
            [*command_line(NodeSpec(role, f"{role}_{len(self._processes)}", parameters)), *arguments]
        )

    def interrupt(self, process):
        process.send_signal(signal.SIGINT)
        return self.finished(process)

    def finished(self, process):
        self.wait(lambda: process.poll() is not None)
        return process.returncode

    def log(self):
        return (self.folder / "log").read_text() if self._processes else ""

    def wait(self, condition, meanwhile=None, seconds=90):
        """Spins until the condition holds, calling `meanwhile` ten times a second. Returns its value."""
        end = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < end, f"timed out; the last diagnostics were {self.statuses}"
            if meanwhile:
                meanwhile()
            self.spin(0.1)
        return value

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(left)

    def says(self, subject, words, meanwhile=None):
        """Waits for a fresh status with these words in it, and returns its values."""
        self.statuses.pop(subject, None)
        self.wait(lambda: words in self.statuses.get(subject, ("", {}))[0], meanwhile)
        return self.statuses[subject][1]

    def holds(self, count):
        self.statuses.pop("solver", None)
        self.wait(lambda: self.statuses.get("solver", ("", {}))[1].get("observations") == str(count))

    def call(self, name, data=None):
        kind, request = (
            (Trigger, Trigger.Request()) if data is None else (SetBool, SetBool.Request(data=data))
        )
        return self.ask(kind, f"{NS}/{name}", request)

    def ask(self, kind, service, request):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready)
        future = client.call_async(request)
        self.wait(future.done)
        return future.result()

    def collect(self, kind, topic, qos=10):
        received = []
        self.node.create_subscription(kind, topic, received.append, qos)
        return received

    def listener(self):
        return Listener(self.new_node())

    def publish_static(self, *links, topic="/tf_static"):
        publisher = self.node.create_publisher(TFMessage, topic, latched())
        publisher.publish(TFMessage(transforms=[wire.transform_message(link, 0) for link in links]))

    def sender(self, sensor):
        """Stands in for a sensor's detector."""
        if (key := (sensor.frame, sensor.source)) not in self._senders:
            self._senders[key] = [
                self.node.create_publisher(String, f"{NS}/sensors", latched()),
                self.node.create_publisher(PointCloud2, f"{NS}/observations", latched(1000)),
                None,
            ]
        descriptions, observations, described = self._senders[key]
        if described != sensor:
            descriptions.publish(String(data=sensor_line(sensor)))
            self._senders[key][2] = sensor
        return observations

    def drop_senders(self):
        """As when the detectors end, and their backlog with them."""
        while self._senders:
            for publisher in self._senders.popitem()[1][:2]:
                self.node.destroy_publisher(publisher)

    def send(self, observed, part=slice(None), columns=COLUMNS, labelled=False):
        for each in sorted(observed.observations, key=lambda each: each.received)[part]:
            sensor = observed.sensors[each.frame]
            text = label(sensor, 0) if labelled else ""
            self.sender(sensor).publish(
                wire.observation_message(each.frame, each.stamp, each.table, columns, text)
            )

    def lidar(self, topic, frame):
        """Publishes a cloud with nothing to find in it, until the test ends."""
        publisher, points = self.node.create_publisher(PointCloud2, topic, 2), np.eye(3).repeat(20, 0)
        self.node.create_timer(
            0.2, lambda: publisher.publish(wire.cloud_message(frame, time.time_ns(), points, {}))
        )

    def camera(self, namespace, frame):
        """Publishes black images until the test ends. Returns the publisher of its CameraInfo."""
        images = self.node.create_publisher(Image, f"{namespace}/image_raw", 2)
        black = np.zeros((48, 64, 3), np.uint8)
        self.node.create_timer(0.2, lambda: images.publish(wire.image_message(frame, time.time_ns(), black)))
        return self.node.create_publisher(CameraInfo, f"{namespace}/camera_info", 1)

    def descendant(self, parent, word):
        """The id of a process that `parent` has started, with this word on its command line."""
        for pid in Path(f"/proc/{parent}/task/{parent}/children").read_text().split():
            with suppress(OSError):  # it has just ended
                if found := self.descendant(pid, word):
                    return found
                if word in Path(f"/proc/{pid}/cmdline").read_text():
                    return int(pid)
        return None

    def nodes(self, namespace):
        return {name for name, each in self.node.get_node_names_and_namespaces() if each == namespace}

    def _note(self, message):
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            self.statuses[status.name.partition(": ")[2]] = status.message, values


def camera_info(frame, camera):
    k = [camera.fx, 0.0, camera.cx, 0.0, camera.fy, camera.cy, 0.0, 0.0, 1.0]
    size = {"width": camera.width, "height": camera.height}
    return CameraInfo(
        header=wire.header(frame, 0), distortion_model=camera.model, d=camera.distortion, k=k, **size
    )
