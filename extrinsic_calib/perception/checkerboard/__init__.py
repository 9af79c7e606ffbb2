"""Detection of a board in images: a checkerboard, a ChArUco board, an AprilGrid or a grid of circles."""
