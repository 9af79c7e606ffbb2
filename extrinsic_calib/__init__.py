"""Finds where a robot's cameras and range sensors sit relative to one another."""

import sys

from extrinsic_calib._moved import MovedModules

__version__ = "0.2.0"

sys.meta_path.insert(0, MovedModules())
