"""Bundle adjustment on a checkerboard, which the board and wall methods share."""
