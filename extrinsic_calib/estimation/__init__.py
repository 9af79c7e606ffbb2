"""What every method shares: least squares, RANSAC, time, covariance and the verdict."""
