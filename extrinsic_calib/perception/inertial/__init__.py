"""An IMU's readings, and its pose on a sensor whose trajectory is known."""
