"""The files that are read and written: results, observations, intrinsics and rig files."""
