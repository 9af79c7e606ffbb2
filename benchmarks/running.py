"""What the benchmarks of time and memory share. Linux only."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

COMMAND = [sys.executable, "-m", "extrinsic_calib"]


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


def family(pid):
    """A process and all that it has started."""
    with suppress(OSError):
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return [pid, *(each for child in children for each in family(int(child)))]
    return []


def megabytes(pids):
    """Pages that they share are counted once."""
    total = 0
    for pid in pids:
        with suppress(OSError, IndexError):
            total += int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0])
    return total / 1024


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def whole_command(words, with_memory=True):
    """Seconds, the peak memory of all its processes together in MB, and whether every sensor was good.

    Watching the memory takes a part of a core.
    """
    with tempfile.TemporaryDirectory() as out:
        started, peak = time.monotonic(), 0.0
        child = subprocess.Popen([*COMMAND, *map(str, words), "--out", out], stdout=subprocess.DEVNULL)
        while with_memory and child.poll() is None:
            peak = max(peak, megabytes(family(child.pid)))
            with suppress(subprocess.TimeoutExpired):
                child.wait(0.1)
        if child.wait() not in (0, 3):
            sys.exit(f"this failed: {words}")
        return time.monotonic() - started, peak, child.returncode == 0
