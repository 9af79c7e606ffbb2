"""Calibration from the rig's motion and the scene, with no target and no first guess."""

from extrinsic_calib.methods.targetless.method import targetless

METHOD = targetless(from_given=False)
