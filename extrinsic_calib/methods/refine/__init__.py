"""Improves a rough pose from the scene, with no target. A few still views will do."""

from extrinsic_calib.methods.targetless.method import targetless

METHOD = targetless(from_given=True)
