"""How time and memory grow with the length of a recording, and with the number of sensors.

    python benchmarks/scaling.py longer "calibrate BAG --method corner" ...

plays each bag ten times over, with the stamps running on.

    python benchmarks/scaling.py larger sphere board motion

simulates twelve cameras and twelve LiDARs, and calibrates half of them and then all.
"""

import argparse
import shlex
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from running import whole_command

from extrinsic_calib.io.messages.header import stamp_of
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report.table import aligned
from extrinsic_calib.sim.examples import EXAMPLES
from extrinsic_calib.sim.recorder import header, record, write_bag
from extrinsic_calib.sim.scenarios import near


def repeated(bag, times):
    joined = open_recording(bag, Settings()).stream
    length = joined.parts[-1].span[1] - joined.parts[0].span[0] + 2 * SECOND
    for shift in range(0, times * length, length):
        for raw in joined.messages(joined.topics):
            each = raw.message()
            if hasattr(each, "header"):
                each = replace(each, header=header(each.header.frame_id, stamp_of(each) + shift))
            yield raw.topic, raw.received + shift, each


def longer(case, scratch):
    command, bag, *flags = shlex.split(case)
    write_bag(scratch, repeated(Path(bag), 10))
    return " ".join([command, *flags[:2]]), 10, [command, bag, *flags], [command, scratch, *flags]


def larger(method, scratch):
    (build, seconds, flags), rng = EXAMPLES[method], np.random.default_rng(0)
    scenario = build(0, seconds)
    sensors = [
        replace(each, name=f"{each.name}{i}", pose=near(each.pose, rng), phase=rng.uniform(0, 1 / each.rate))
        for i in range(12)
        for each in scenario.sensors[:2]
    ]
    record(replace(scenario, sensors=sensors, on_tf={}), scratch)
    words = ["calibrate", scratch, "--method", method, *flags.split()]
    return method, 2, [*words, "--sensors", *(each.sensor.frame for each in sensors[:12])], words


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("way", choices=["longer", "larger"])
    parser.add_argument("cases", nargs="+", metavar="CASE")
    arguments = parser.parse_args()
    rows = [("case", "verdicts", "data", "time", "memory", "seconds", "peak MB")]
    for case in arguments.cases:
        with tempfile.TemporaryDirectory() as scratch:
            name, times, *commands = {"longer": longer, "larger": larger}[arguments.way](
                case, Path(scratch, "bag")
            )
            seconds, memory, good = zip(*map(whole_command, commands), strict=True)
        ratios = f"{times}x", *(f"{each[1] / each[0]:.2f}x" for each in (seconds, memory))
        verdicts = ", ".join("good" if each else "not good" for each in good)
        rows.append(
            (name, verdicts, *ratios, "{:.1f}, {:.1f}".format(*seconds), "{:.0f}, {:.0f}".format(*memory))
        )
    print(*aligned(rows, left=2), sep="\n")


if __name__ == "__main__":
    main()
