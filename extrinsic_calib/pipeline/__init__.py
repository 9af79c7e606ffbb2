"""A recording in, a calibration out: inspection, detection, workers and solving."""
