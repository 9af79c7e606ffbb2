"""What a live run shows while it gathers: its progress, and pictures of its sensors."""
