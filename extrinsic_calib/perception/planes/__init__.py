"""Planar patches in clouds, and straight segments in scans."""
