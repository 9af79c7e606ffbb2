"""Decoders of ROS messages, for bags and live topics alike."""
