"""What the monitor's detectors run. It has no solver of this kind: see `extrinsic_calib.monitor`."""

from dataclasses import replace

from extrinsic_calib.methods.targetless.method import targetless

METHOD = replace(
    targetless(from_given=True),
    recording="the rig was driving",
    solve=None,
    needs=(("camera",), ("lidar",)),
    needs_motion=True,
)
