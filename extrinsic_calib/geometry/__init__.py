"""Poses, camera models and fits of simple shapes. Knows nothing of files or ROS."""
