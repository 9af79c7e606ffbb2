"""The process of one job. It reads the request from its input, and fills the folder that it is given."""

import json
import os
import sys
import threading
from pathlib import Path

from extrinsic_calib.program import as_program, load, use_installed_bytecode


def main() -> int:
    use_installed_bytecode()
    request = json.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_end_with_the_worker, daemon=True).start()
    load("fleet.work:work")(request, Path(sys.argv[1]))
    return 0


def _end_with_the_worker() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    sys.exit(as_program(main))
