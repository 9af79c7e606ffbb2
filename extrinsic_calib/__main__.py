"""The `extrinsic-calib` executable."""

import os
import sys


def main() -> int:
    # Told to keep bytecode in an empty folder that it may not write to, Python would compile every library
    # on every run, which takes longer than most calibrations. What their installers compiled will do.
    if sys.dont_write_bytecode and __spec__ and not os.path.exists(__spec__.cached or ""):
        sys.pycache_prefix = None
    from extrinsic_calib.cli import main as command

    return command.main()


if __name__ == "__main__":
    sys.exit(main())
