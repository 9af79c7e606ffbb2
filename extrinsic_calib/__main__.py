import sys

from extrinsic_calib.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
