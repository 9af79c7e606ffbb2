"""`python -m extrinsic_calib.ros NODE`, which needs no script on the path."""

import sys

from extrinsic_calib.ros.executables import start

if __name__ == "__main__":
    sys.exit(start(sys.argv.pop(1)))
