# The refine method's own settings. It also takes those of motion.yaml.
method: refine
# initial: calibration.yaml   # the initial poses, relative to this file; by default the robot's static TF
