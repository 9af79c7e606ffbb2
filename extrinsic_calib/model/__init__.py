"""Plain data: sensors, measurements, observations, calibrations, the frame tree and the settings."""
