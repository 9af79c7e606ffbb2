"""A calibration in other tools' formats. Only `sources` reads files, and nothing here writes one."""

from collections.abc import Callable

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.io.calibration import Calibration
from extrinsic_calib.report.exports.autoware import autoware
from extrinsic_calib.report.exports.kalibr import kalibr
from extrinsic_calib.report.exports.kitti import kitti
from extrinsic_calib.report.exports.launch_file import launch_file
from extrinsic_calib.report.exports.matrices import matrices
from extrinsic_calib.report.exports.selection import Export, Selection, select
from extrinsic_calib.report.exports.snippet import snippet
from extrinsic_calib.report.exports.urdf import edited_urdf
from extrinsic_calib.report.exports.xml_text import Document

__all__ = ["FORMATS", "Document", "Export", "export_calibration"]

FORMATS: dict[str, Callable[[Selection], Export]] = {
    "urdf": snippet,
    "launch": launch_file,
    "kitti": kitti,
    "kalibr": kalibr,
    "autoware": autoware,
    "matrix": matrices,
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
    return Export(made.files, (*made.notes, *chosen.cautions()), chosen.left_out | made.left_out)
