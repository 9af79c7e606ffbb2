"""Detection of a plain or ChArUco checkerboard in images."""
