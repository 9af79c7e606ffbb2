"""How much of a core each live detector takes, and whether it keeps up, while a bag plays in real time.

    python benchmarks/live.py BAG --method sphere --radius 0.25

Every node and the player share this computer, and their DDS traffic stays on it.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": str(60 + os.getpid() % 30)}

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from running import COMMAND, cpu_seconds, family

from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report.table import aligned


def main():
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    bag, *flags = sys.argv[1:]
    recording, received = open_recording(Path(bag), Settings()), {}
    counts = {each.source: recording.counts[each.frame] for each in recording.sensors}
    seconds = (recording.stream.parts[-1].span[1] - recording.stream.parts[0].span[0]) / 1e9

    def note(message):
        for status in message.status:
            if "detector /" in status.name:
                values = {pair.key: pair.value for pair in status.values}
                received[status.name.partition("detector ")[2]] = int(values["frames received"])

    def spin_until(condition):
        while not condition():
            rclpy.spin_once(node, timeout_sec=0.2)

    rclpy.init()
    node = rclpy.create_node("benchmark")
    node.create_subscription(DiagnosticArray, "/diagnostics", note, 50)
    with tempfile.TemporaryDirectory() as out:
        live = subprocess.Popen(
            [*COMMAND, "live", *flags, "--sensors", *counts, "--use-sim-time", "--out", out]
        )
        try:
            spin_until(lambda: len(received) == len(counts) or live.poll() is not None)
            lines = {pid: Path(f"/proc/{pid}/cmdline").read_text() for pid in family(live.pid)[1:]}
            pids = {
                topic: pid for topic in counts for pid, line in lines.items() if f'topic:="{topic}"' in line
            }
            before = {topic: cpu_seconds(pid) for topic, pid in pids.items()}
            player = subprocess.Popen([*COMMAND, "play", bag, "--wait", "30"])
            spin_until(lambda: player.poll() is not None)
            used = {topic: cpu_seconds(pid) - before[topic] for topic, pid in pids.items()}
            end = time.monotonic() + 2
            spin_until(lambda: time.monotonic() > end)
        finally:
            live.send_signal(signal.SIGINT)
            live.wait()
    rows = [("detector", "Hz", "frames handled", "share of a core")]
    for topic, spent in used.items():
        handled = f"{received[topic]} of {counts[topic]}"
        rows.append((topic, f"{counts[topic] / seconds:.0f}", handled, f"{spent / seconds:.2f}"))
    print("", *aligned(rows, left=1), sep="\n")


if __name__ == "__main__":
    main()
