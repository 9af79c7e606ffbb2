"""Parses the command line. Heavy imports wait until a command runs, so that `--help` is quick."""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from extrinsic_calib import __version__
from extrinsic_calib.errors import InputError
from extrinsic_calib.settings import Settings

GOOD, BAD_INPUT, NOT_GOOD, INTERRUPTED = 0, 2, 3, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are small: BLAS threads would only fight the detectors for the cores.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        arguments = parser().parse_args(argv)
        module, function = arguments.run.split(":")
        run = getattr(importlib.import_module(f"extrinsic_calib.cli.{module}"), function)
        gc.freeze()  # the collector need not keep visiting what the libraries loaded
        return int(run(arguments))
    except InputError as error:
        print("extrinsic-calib: error:", *str(error).splitlines(), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("extrinsic-calib: interrupted", file=sys.stderr)
        return INTERRUPTED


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

    sub = command("calibrate", "calibrate:calibrate", "calibrate from a recording")
    sub.add_argument("input", type=Path, metavar="INPUT", help="a bag, or a folder of files")
    _add_settings(sub)

    sub = command("solve", "calibrate:solve_again", "solve again from saved observations")
    sub.add_argument("result", type=Path, metavar="DIR", help="the --out folder of an earlier run")
    _add_settings(sub, without=("intrinsics", "rate", "max_range"))

    sub = command("simulate", "simulate:simulate", "record a simulated rig, with the truth beside it")
    sub.add_argument("folder", type=Path, metavar="DIR", help="gets bag/ and truth.yaml")
    sub.add_argument("--seconds", type=float, default=10.0, help="default: 10")
    sub.add_argument("--seed", type=int, default=0, help="each is another mounting and motion")

    sub = command("demo", "simulate:demo", "simulate, calibrate and compare with the truth")
    sub.add_argument("--out", default="demo", metavar="DIR", help="default: demo")
    return top


def _add_settings(sub: argparse.ArgumentParser, without: Sequence[str] = ()) -> None:
    sub.add_argument("--config", type=Path, metavar="FILE", help="a rig file; flags override it")
    for field in fields(Settings):
        if field.name in without:
            continue
        options: dict[str, Any] = {"help": field.metadata["help"], "metavar": field.metadata["metavar"]}
        if callable(field.default_factory):
            options |= {"nargs": "+", "action": "extend"}
        elif field.default:
            options["help"] += f" (default: {field.default})"
        sub.add_argument(f"--{field.name.replace('_', '-')}", **options)
