# The motion method's own settings, at their defaults. sphere.yaml explains the common ones.
method: motion
deskewed: false             # true if the clouds are already corrected for the LiDAR's motion
beam_tolerance_deg: 0.03    # one sigma of the errors that all of a LiDAR's beams share
imu: false                  # true places the IMUs too; `reference: base_link` also brings in the wheels and 2D scanners
# wheel_separation: 0.4     # the track that the odometry assumes, to get a multiplier for each wheel
