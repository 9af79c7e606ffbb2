"""LiDAR odometry, and the continuous trajectory that it gives."""
