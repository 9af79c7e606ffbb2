"""The `live`, `publish` and `play` commands."""

import argparse

from extrinsic_calib.cli.main import given_settings
from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.program import GOOD
from extrinsic_calib.ros import player, publisher, supervisor


def live(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.config, given_settings(arguments))
    return supervisor.run_live(settings, arguments.use_sim_time)


def publish(arguments: argparse.Namespace) -> int:
    return publisher.main(
        {"calibration": str(arguments.calibration), "broadcast_weak": arguments.broadcast_weak}
    )


def play(arguments: argparse.Namespace) -> int:
    if not 0.01 <= arguments.speed <= 100 or not arguments.wait >= 0:
        raise InputError("--speed must be between 0.01 and 100, and --wait cannot be negative")
    player.play(arguments.input, arguments.speed, arguments.loop, arguments.wait)
    return GOOD
