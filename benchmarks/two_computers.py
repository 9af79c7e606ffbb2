"""Runs the detectors and the solver in two network namespaces, and counts the bytes between them.

Needs root and iproute2. The namespaces are joined only to each other, so no packet leaves the computer.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from running import ip

from extrinsic_calib.io.files.rig_file import settings_yaml
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.ros.graph import calibration_nodes
from extrinsic_calib.ros.supervisor import command_line

ROBOT, DESK = (f"calib-{name}-{os.getpid()}" for name in ("robot", "desk"))


def inside(namespace, command):
    environment = {**os.environ, "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
    if namespace == DESK:  # or DDS would notice that both are one computer, and use shared memory
        environment["FASTDDS_BUILTIN_TRANSPORTS"] = "UDPv4"
    return subprocess.Popen(["ip", "netns", "exec", namespace, *command], env=environment)


def crossed():
    files = [f"/sys/class/net/wire/statistics/{way}_bytes" for way in ("rx", "tx")]
    return sum(map(int, subprocess.check_output(["ip", "netns", "exec", DESK, "cat", *files]).split()))


def stop(process):
    process.send_signal(signal.SIGINT)
    process.wait()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bag", type=Path, help="a rosbag2 folder with a ball of 0.25 m")
    bag = parser.parse_args().bag
    settings = Settings(method="sphere", radius=0.25)
    topics = [sensor.source for sensor in open_recording(bag, settings).sensors]
    with ExitStack() as cleanup:
        scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        (scratch / "rig.yaml").write_text(settings_yaml(settings))
        for namespace in (ROBOT, DESK):
            ip(f"netns add {namespace}")
            cleanup.callback(ip, f"netns delete {namespace}")
        ip(f"link add wire netns {ROBOT} type veth peer name wire netns {DESK}")
        for host, namespace in enumerate((ROBOT, DESK), 1):
            for words in (f"addr add 192.0.2.{host}/24 dev wire", "link set lo up", "link set wire up"):
                ip(f"-n {namespace} {words}")
            ip(f"-n {namespace} route add 224.0.0.0/4 dev wire")
        settings = replace(settings, out=str(scratch))
        for spec in calibration_nodes(topics, scratch / "rig.yaml", settings, sim_time=True):
            cleanup.callback(stop, inside(DESK if spec.role == "solver" else ROBOT, command_line(spec)))
        time.sleep(15)
        before, started = crossed(), time.monotonic()
        inside(ROBOT, [sys.executable, "-m", "extrinsic_calib", "play", str(bag), "--wait", "20"]).wait()
        sent, seconds = crossed() - before, time.monotonic() - started
    size = sum(path.stat().st_size for path in bag.iterdir())
    print(f"\n{sent / 1e6:.2f} MB crossed in {seconds:.0f} s: {sent / seconds / 1000:.0f} kB/s, both ways.")
    print(f"That is 1/{size / sent:.0f} of the sensors' data.")


if __name__ == "__main__":
    main()
