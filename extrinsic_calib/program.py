"""What every executable shares: its start-up, its one line for bad input, and its exit status."""

import ctypes
import gc
import importlib
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

from extrinsic_calib.errors import InputError, optional_library

GOOD, BAD_INPUT, NOT_GOOD, INTERRUPTED = 0, 2, 3, 130
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def as_program(run: Callable[[], int]) -> int:
    """Call this before NumPy is imported."""
    # The matrices are small: BLAS threads would only fight the detectors for the cores.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    keep_freed_memory()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        status = run()
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as after `| head`; results are saved before they are printed
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except InputError as error:
        print("extrinsic-calib: error:", *str(error).splitlines(), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("extrinsic-calib: interrupted", file=sys.stderr)
        return INTERRUPTED


def use_installed_bytecode() -> None:
    """Told to keep bytecode in an empty folder that it may not write to, Python would compile every library
    on every run, which takes longer than most calibrations. What their installers compiled will do.
    """
    if sys.dont_write_bytecode and __spec__ and not os.path.exists(__spec__.cached or ""):
        sys.pycache_prefix = None


def keep_freed_memory() -> None:
    """glibc hands each large array back to the kernel, and the next one pays for its pages again."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None:
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)


def load(path: str) -> Any:
    """Imports `module:name` from this package, at the last moment so that `--help` is quick."""
    module, name = path.split(":")
    try:
        found = getattr(importlib.import_module(f"extrinsic_calib.{module}"), name)
    except ModuleNotFoundError as error:
        if str(error.name).startswith("rosbags"):  # which the simulator writes with
            optional_library("rosbags", "a bag")
        if error.name != "rclpy" and not str(error.name).endswith(("_msgs", "_srvs", "_interfaces")):
            raise
        raise InputError(
            f"this needs ROS 2, and {error.name} is missing; source a distribution, or run `make setup`"
        ) from error
    gc.freeze()  # the collector need not keep visiting what the libraries loaded
    return found


def exit_status(all_good: bool) -> int:
    return GOOD if all_good else NOT_GOOD
