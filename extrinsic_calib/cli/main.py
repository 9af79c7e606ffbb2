"""Parses the command line. Heavy imports wait until a command runs, so that `--help` is quick."""

import argparse
from collections.abc import Collection, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from extrinsic_calib import __version__
from extrinsic_calib.errors import InputError
from extrinsic_calib.model.settings import RECORDINGS_ONLY, Settings
from extrinsic_calib.program import as_program, load

_LIVE_ONLY = ("broadcast_weak", "overlay_rate", "auto_apply", "tf_rate", "web", "web_host", "web_open")
_MONITOR_ONLY = ("knock_limit_deg", "max_shift", "max_turn_deg")
_READING = ("intrinsics", "rectified", "raw", "frames", "assume", "rate", "start", "end")
_CHECKING = (
    "initial",
    "reference",
    "sensors",
    *_READING,
    "deskewed",
    "translation_limit",
    "rotation_limit_deg",
    "readout_tolerance",
)
_ALL = {each.name for each in fields(Settings)}


class _Parser(argparse.ArgumentParser):
    """Raises `InputError` on bad usage, where argparse would exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    def run() -> int:
        arguments = parser().parse_args(argv)
        return int(load(f"cli.{arguments.run}")(arguments))

    return as_program(run)


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    values = {field.name: getattr(arguments, field.name, None) for field in fields(Settings)}
    return {name: value for name, value in values.items() if value is not None}


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="extrinsic-calib",
        description="Finds where a robot's cameras and LiDARs sit relative to one another.",
        epilog="Exit status: 0, every sensor is good; 3, some sensor is not; 2, bad input or usage.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: str, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(run=run)
        return sub

    sub = command("inspect", "inspect:inspect", "show what a recording holds, and write a rig file for it")
    _add_input(sub)
    sub.add_argument(
        "--rig-file", type=Path, metavar="FILE", help="to write (default: rig.yaml, if there is none)"
    )
    _add_settings(sub, without=_ALL - {"sensors", *_READING})

    sub = command("calibrate", "calibrate:calibrate", "calibrate from a recording")
    _add_input(sub)
    _add_settings(sub, without=(*_LIVE_ONLY, *_MONITOR_ONLY))

    sub = command(
        "monitor", "monitor:monitor", "watch a calibration through a drive, and renew it if it breaks"
    )
    _add_input(sub)
    _add_settings(sub, without=_ALL - {"out", *_CHECKING, *_MONITOR_ONLY})

    sub = command("check", "monitor:check", "say whether a calibration is still right for a recording")
    _add_input(sub)
    _add_settings(sub, without=_ALL - {*_CHECKING})

    sub = command("live", "live:live", "start the ROS 2 nodes; Ctrl-C solves once more and saves")
    sub.add_argument("--use-sim-time", action="store_true", help="follow /clock, as for a played bag")
    _add_settings(sub, without=RECORDINGS_ONLY)
    _add_ros(sub)

    sub = command("publish", "live:publish", "broadcast a saved calibration as static TF")
    sub.add_argument("calibration", type=Path, metavar="FILE", help="a calibration.yaml")
    sub.add_argument("--broadcast-weak", action="store_true", help="weak poses too")
    _add_ros(sub)

    sub = command("play", "live:play", "publish a bag's sensors and TF, and /clock")
    sub.add_argument("input", type=Path, metavar="BAG")
    sub.add_argument("--speed", type=float, default=1.0, help="times real time (default: 1)")
    sub.add_argument("--loop", action="store_true", help="start again at the end, until Ctrl-C")
    sub.add_argument(
        "--wait",
        type=float,
        default=0.0,
        metavar="S",
        help="start once every sensor has a subscriber, or after this many seconds",
    )
    _add_ros(sub, namespace=False)

    sub = command("solve", "solve:solve_again", "solve again from saved observations")
    sub.add_argument(
        "result",
        type=Path,
        metavar="RUN",
        help="an earlier run's --out folder, its journal, or a bag of the observations topic",
    )
    _add_settings(
        sub,
        without=(
            *_READING,
            "max_range",
            "sector_deg",
            "deskewed",
            *_LIVE_ONLY,
            *_MONITOR_ONLY,
        ),
    )
    sub.add_argument(
        "--no-keep-intrinsics",
        dest="keep_intrinsics",
        action="store_const",
        const=False,
        help="estimate each lens, though the earlier run kept them",
    )
    sub.add_argument(
        "--all-views",
        dest="without_views",
        action="store_const",
        const=[],
        help="use every view, though the earlier run left some out",
    )

    sub = command("export", "export:export", "write a calibration in another tool's format")
    sub.add_argument("result", type=Path, metavar="RESULT", help="a calibration.yaml, or its folder")
    sub.add_argument(
        "--format",
        required=True,
        metavar="NAME",
        help="urdf, launch, camera_info, kitti, kalibr, autoware or matrix",
    )
    sub.add_argument(
        "--urdf", type=Path, metavar="FILE", help="your URDF or xacro (default: write a snippet)"
    )
    sub.add_argument(
        "--out", type=Path, metavar="PATH", help="a file, or a folder (default: standard output)"
    )
    sub.add_argument("--weak", action="store_true", help="weak poses too")

    sub = command("compare", "compare:compare", "say how far apart two calibrations are")
    sub.add_argument("first", type=Path, metavar="A", help="a calibration.yaml, or its folder")
    sub.add_argument("second", type=Path, metavar="B", help="another")

    sub = command("combine", "combine:combine", "join the results of several sittings into one")
    sub.add_argument(
        "results", type=Path, nargs="+", metavar="RESULT", help="a calibration.yaml, or its folder"
    )
    sub.add_argument("--reference", metavar="FRAME", help="default: base_link, or else the first result's")
    sub.add_argument("--out", default="combined", metavar="DIR", help="default: combined")
    _add_settings(sub, without=_ALL - {"translation_limit", "rotation_limit_deg"})

    sub = command("fleet", "fleet:fleet", "run many calibrate and check jobs, on this computer or a cluster")
    sub.add_argument("jobs", type=Path, metavar="JOBS.yaml")
    sub.add_argument("--out", type=Path, default=Path("fleet"), metavar="DIR", help="default: fleet")
    sub.add_argument("--scheduler", default="", metavar="ADDRESS", help="Dask's (default: start a local one)")
    sub.add_argument("--workers", type=int, metavar="N", help="jobs at once, locally (default: the cores)")

    sub = command("board", "board:write_board", "write a checkerboard as a PDF that prints to scale")
    sub.add_argument("file", type=Path, metavar="FILE.pdf")
    sub.add_argument(
        "--paper", default="", metavar="NAME", help="A4 to A0, letter or tabloid (default: to fit)"
    )
    _add_settings(sub, without=_ALL - {"board", "square", "dictionary", "tag_spacing", "circles"})

    sub = command("simulate", "simulate:simulate", "record a simulated rig, with the truth beside it")
    sub.add_argument("folder", type=Path, metavar="DIR", help="gets bag/ and truth.yaml")
    sub.add_argument(
        "--method",
        default="sphere",
        metavar="NAME",
        help="what for; base is a wheeled robot (default: sphere)",
    )
    sub.add_argument("--seconds", type=float, help="default: 10 to 32, by method")
    sub.add_argument("--seed", type=int, default=0, help="each is another mounting and motion")

    sub = command("demo", "simulate:demo", "simulate, calibrate and compare with the truth")
    sub.add_argument("--out", default="demo", metavar="DIR", help="default: demo")
    sub.add_argument("--live", action="store_true", help="play the recording through the ROS 2 nodes")
    return top


def _add_input(sub: argparse.ArgumentParser) -> None:
    text = "a bag, a folder of bags or a folder of files; or several, of one rig"
    sub.add_argument("input", type=Path, nargs="+", metavar="INPUT", help=text)


def _add_ros(sub: argparse.ArgumentParser, namespace: bool = True) -> None:
    if namespace:
        text = "the robot's: the nodes go to NAME/extrinsic_calib, and find the sensors under it"
        sub.add_argument("--namespace", default="", metavar="NAME", help=text)
    text = "the rest is for ROS, such as -r /tf:=tf"
    sub.add_argument("--ros-args", nargs=argparse.REMAINDER, default=[], help=text)


def _add_settings(sub: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    sub.add_argument("--config", type=Path, metavar="FILE", help="a rig file; flags override it")
    for field in fields(Settings):
        if field.name in without:
            continue
        options: dict[str, Any] = {"help": field.metadata["help"], "metavar": field.metadata["metavar"]}
        if field.type is bool:
            options = {"help": options["help"], "action": "store_const", "const": True}
        elif callable(field.default_factory):
            options |= {"nargs": "+", "action": "extend"}
        elif field.default:
            options["help"] += f" (default: {field.default})"
        sub.add_argument(f"--{field.name.replace('_', '-')}", **options)
