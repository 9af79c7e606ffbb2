# The motion method's own settings, at their defaults. sphere.yaml explains the common ones.
method: motion
deskewed: false             # true if the clouds are already corrected for the LiDAR's motion
beam_tolerance_deg: 0.03    # one sigma of the errors that all of a LiDAR's beams share
