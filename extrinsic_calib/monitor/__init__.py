"""Watches a calibration while the robot drives, and finds the new one when it has stopped being true."""
