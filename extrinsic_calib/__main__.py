"""The `extrinsic-calib` executable."""

import sys

from extrinsic_calib.program import use_installed_bytecode


def main() -> int:
    use_installed_bytecode()
    from extrinsic_calib.cli import main as command

    return command.main()


if __name__ == "__main__":
    sys.exit(main())
