"""The steps that the board and wall solvers share, from a checkerboard's detections to a calibration."""
