"""What Dask runs on a worker. It imports nothing heavy, since the scheduler loads it too.

Each job gets a process of its own, so that a decoder that crashes on one bag takes no other job with it, the
worker's threads do not share a GIL, and all memory is given back.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from extrinsic_calib import __version__
from extrinsic_calib.errors import optional_library

_LAST_BYTES = 2000  # of what a job printed


class Killed(RuntimeError):
    """A job's process ended by a signal. Dask runs such a job again."""


def run_task(request: dict[str, Any]) -> dict[str, bytes] | str:
    """The files of the job's result by their relative paths, or the error that it ended with."""
    if request["version"] != __version__:
        return f"the worker has extrinsic_calib {__version__}, and this is {request['version']}"
    with tempfile.TemporaryDirectory(dir=_scratch()) as folder, tempfile.TemporaryFile() as log:
        command = [sys.executable, "-m", "extrinsic_calib.fleet.job_process", folder]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log) as process:
            assert process.stdin is not None
            process.stdin.write(json.dumps(request).encode() + b"\n")
            process.stdin.flush()  # it stays open: the job ends when that closes, and so with the worker
            status = process.wait()
        if status < 0:
            raise Killed(f"its process was killed by signal {-status}; it may have run out of memory")
        if status:
            log.seek(max(log.seek(0, 2) - _LAST_BYTES, 0))
            lines = log.read().decode(errors="replace").strip().splitlines() or [f"status {status}"]
            return lines[-1].removeprefix("extrinsic-calib: error: ")
        files = (each for each in Path(folder).rglob("*") if each.is_file())
        return {each.relative_to(folder).as_posix(): each.read_bytes() for each in files}


def _scratch() -> str | None:
    """Dask clears out the folder of a worker that was killed."""
    try:
        return str(optional_library("distributed", "fleet").get_worker().local_directory)
    except ValueError:
        return None
