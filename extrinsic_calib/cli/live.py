"""The `live`, `publish` and `play` commands."""

import argparse

from extrinsic_calib.cli.main import given_settings
from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.program import GOOD
from extrinsic_calib.ros import player, publisher, supervisor
from extrinsic_calib.ros.arguments import in_namespace, namespace_under


def live(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.config, given_settings(arguments))
    return supervisor.run_live(settings, arguments.use_sim_time, arguments=_for_ros(arguments))


def publish(arguments: argparse.Namespace) -> int:
    parameters = {"calibration": str(arguments.calibration), "broadcast_weak": arguments.broadcast_weak}
    return publisher.main(parameters, _for_ros(arguments))


def play(arguments: argparse.Namespace) -> int:
    if not arguments.wait >= 0:
        raise InputError("--wait cannot be negative")
    ros = ["--ros-args", *arguments.ros_args]
    player.play(arguments.input, arguments.speed, arguments.loop, arguments.wait, ros)
    return GOOD


def _for_ros(arguments: argparse.Namespace) -> list[str]:
    if not arguments.namespace:
        return ["--ros-args", *arguments.ros_args]
    return in_namespace(namespace_under(arguments.namespace), arguments.ros_args)
