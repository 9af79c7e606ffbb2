"""Bags as raw messages, whatever their storage and state. Nothing here writes to the input."""
