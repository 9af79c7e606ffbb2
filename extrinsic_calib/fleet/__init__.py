"""Runs many `calibrate` and `check` jobs on Dask's distributed scheduler; docs/fleet.md is its manual."""
