"""Straight edges in images, and edge points in clouds."""
