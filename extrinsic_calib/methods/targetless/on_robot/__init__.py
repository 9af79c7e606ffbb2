"""Places the sensors on the robot itself: against its wheels, the floor and its IMU."""
