"""Detection of a printed board in images: a checkerboard, a ChArUco board or an AprilGrid."""
