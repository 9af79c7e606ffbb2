"""The live page's lists: the views, and each old pose against the new one."""

from typing import Any

import cv2
import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.model import planar_table
from extrinsic_calib.model.body_frames import poses_for_tf
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.mounts import decimal, origin_element, remount
from extrinsic_calib.model.views import NamedView
from extrinsic_calib.pipeline.view_choice import key_of
from extrinsic_calib.report.page.view_list import outcome_cell


def view_rows(calibration: Calibration, has_board: bool) -> list[dict[str, Any]]:
    return [
        {
            "key": key_of(view),
            "name": view.name,
            "is_dropped": view.is_left_out,
            "cells": {frame: outcome_cell(each) for frame, each in view.outcomes.items()},
            "footprints": _footprints(view, calibration) if has_board else {},
        }
        for view in calibration.report_data.views
    ]


def pose_rows(calibration: Calibration, earlier: FrameTree) -> list[dict[str, Any]]:
    """In the terms of the joint that would change, where there is one; else in the reference."""
    poses = {frame: each.pose for frame, each in calibration.others.items() if each.pose}
    poses = poses_for_tf(earlier, calibration.rig.values(), calibration.reference, poses)[0]
    joints, rows = remount(earlier, calibration.reference, poses), []
    for frame, pose in poses.items():
        parent, child, new = calibration.reference, frame, pose
        old, origin = earlier.between(parent, child), ""
        if joint := joints.get(frame):
            parent, child, new = joint.parent, joint.child, joint.pose
            old, origin = earlier.links[child].pose, origin_element(new, 6)
        row = {"frame": frame, "parent": parent, "child": child, "new": _numbers(new), "origin": origin}
        if old is not None:
            shift, turn = old.distance_to(new)
            row |= {"old": _numbers(old), "apart": f"{1000 * shift:.1f} mm and {np.degrees(turn):.2f}°"}
        rows.append(row)
    return rows


def _numbers(pose: Pose) -> list[str]:
    """Millimetres, then degrees."""
    lengths, angles = (1000 * pose.translation).round(1), np.degrees(pose.as_rpy()).round(2)
    return [*(f"{each + 0:.1f}" for each in lengths), *(f"{each + 0:.2f}" for each in angles)]


def _footprints(view: NamedView, calibration: Calibration) -> dict[str, str]:
    """By camera, the convex hull of the board's corners as an SVG polygon, in shares of the image."""
    hulls = {}
    for frame, own in view.observations.items():
        camera = calibration.rig[frame].camera
        table = next((each.table for each in own if len(each.table)), None)
        if camera and table is not None:
            pixels = planar_table.with_role(table, planar_table.CORNER)[:, planar_table.PIXEL]
            shares = (pixels / (camera.width, camera.height)).astype(np.float32)
            if len(shares):
                hulls[frame] = " ".join(decimal(each, 3) for each in cv2.convexHull(shares).ravel().tolist())
    return hulls
