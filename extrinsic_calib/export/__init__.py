"""A calibration in other tools' formats. Only `sources` reads files, and nothing here writes one."""

from collections.abc import Callable

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.export.autoware import autoware
from extrinsic_calib.export.camera_info import camera_info
from extrinsic_calib.export.kalibr import kalibr
from extrinsic_calib.export.kitti import kitti
from extrinsic_calib.export.launch_file import launch_file
from extrinsic_calib.export.matrices import matrices
from extrinsic_calib.export.selection import Export, Selection, select
from extrinsic_calib.export.snippet import snippet
from extrinsic_calib.export.urdf import edited_urdf
from extrinsic_calib.export.xml_text import Document
from extrinsic_calib.model.calibration import Calibration

__all__ = ["FORMATS", "Document", "Export", "export_calibration"]

FORMATS: dict[str, Callable[[Selection], Export]] = {
    "urdf": snippet,
    "launch": launch_file,
    "kitti": kitti,
    "kalibr": kalibr,
    "autoware": autoware,
    "matrix": matrices,
    "camera_info": camera_info,
}


def export_calibration(
    calibration: Calibration, format: str, *, urdf: str | Document | None = None, weak: bool = False
) -> Export:
    """The files of one of FORMATS. With no pose to give, there are none.

    `urdf` is the text of the robot's URDF or xacro; as a Document it also has a name, and a way to its
    includes. `weak` lets weak poses out too. Raises InputError if the format cannot hold the result.
    """
    if format not in FORMATS:
        raise InputError(f"unknown format '{format}'; {suggestion(format, FORMATS)}")
    if urdf is not None and format != "urdf":
        raise InputError(f"--urdf goes with --format urdf, not {format}")
    chosen = select(calibration, weak)
    if not chosen.poses:
        return Export({}, left_out=chosen.left_out)
    if urdf is None:
        made = FORMATS[format](chosen)
    else:
        made = edited_urdf(chosen, Document(urdf) if isinstance(urdf, str) else urdf)
    corrections = [] if format == "camera_info" else chosen.correction_notes()  # that format holds no pose
    typed = () if calibration.method else calibration.notes  # what was assumed of a file written by hand
    notes = (*typed, *made.notes, *chosen.weak_notes(), *chosen.distance_notes(), *corrections)
    return Export(made.files, notes, chosen.left_out | made.left_out)
