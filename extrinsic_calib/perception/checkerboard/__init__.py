"""What the board and wall methods share: a checkerboard, and cameras that see it."""
