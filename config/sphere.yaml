# A rig file for the sphere method. Only the first two settings are needed; the rest show their defaults.
#   extrinsic-calib calibrate my_bag --config sphere.yaml
#   ros2 launch extrinsic_calib calibrate.launch.py config:=sphere.yaml

method: sphere
radius: 0.25              # metres: the circumference over 2 pi. With a LiDAR, within 20 % will do.

# reference: lidar        # poses are given in this sensor's frame; by default, the first LiDAR's
# sensors: [/camera/image_raw, /lidar/points]   # topics or frames; by default, all that are found
# intrinsics:             # for a camera whose CameraInfo is missing, wrong or elsewhere
#   /camera/image_raw: camera_info.yaml         # a file, relative to this one, or a topic
# rectified: [/camera/image]                    # or `raw`, where the topic's name misleads
# frames: {/rear/points: rear_lidar}            # for a frame_id that is empty, shared or wrong
# start: 5                # seconds into the recording; and `end`
# rate: 10                # for a folder whose files are consecutive frames

out: calibration          # the folder for results
max_range: 15.0           # metres; how far to look for the ball

# A pose is good when one sigma of its worst axis is within these.
# translation_limit: 0.02   # metres; 0.05 with no target
rotation_limit_deg: 0.3

# One sigma of what you told us. Each error is estimated under this prior, whose tails are heavy.
# Zero means that it is exact.
focal_tolerance: 0.01     # a fraction of the focal length; the principal point and distortion go with it
readout_tolerance: 0.025  # seconds from a rolling shutter's top row to its bottom one; 0 for a global shutter
range_tolerance: 0.01     # metres of bias
radius_tolerance: 0.01    # a fraction of the radius; it sets the scale of a rig with no LiDAR

keep_intrinsics: false    # true gives the best pose for each lens as it is given

# Live only.
broadcast_weak: false     # put weak poses on TF too
overlay_rate: 2.0         # pictures and coloured clouds a second
