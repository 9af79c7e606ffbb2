"""The `extrinsic-calib` command."""
