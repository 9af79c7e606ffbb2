"""Finds where a robot's cameras and range sensors sit relative to one another."""

__version__ = "0.1.0"
