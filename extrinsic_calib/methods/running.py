"""A method from an open recording to a calibration."""

from collections.abc import Callable
from dataclasses import replace

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.calibration import Calibration
from extrinsic_calib.io.frame_tree import FrameTree
from extrinsic_calib.io.given import check_given, given_poses
from extrinsic_calib.io.observations import Evidence
from extrinsic_calib.io.recording import Recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.methods.detection import detect_all
from extrinsic_calib.methods.solving import choose_reference, solve, solver_of
from extrinsic_calib.settings import Settings


def starting_poses(recording: Recording, settings: Settings, given: FrameTree | None = None) -> FrameTree:
    """Those that the method starts from, if any. A recording that does not suit it is refused."""
    try:
        choose_reference(recording.sensors, settings)
    except InputError as error:
        raise InputError(". ".join([str(error), *recording.notes[-1:]])) from error
    if not method_for(settings).starts_from_given:
        return FrameTree()
    source = "the initial calibration" if given else settings.initial
    given = given or given_poses(settings, recording.static_tree)
    check_given(given, [each.frame for each in recording.sensors], source)
    return given


def run_method(
    recording: Recording,
    settings: Settings,
    workers: int = 1,
    progress: Callable[[int | None], object] = lambda done: None,
    given: FrameTree | None = None,
) -> tuple[Calibration, Evidence]:
    """`progress` hears how many frames are done, and then None as the solve begins."""
    solver_of(method_for(settings))
    given, tree = starting_poses(recording, settings, given), recording.static_tree()
    evidence, notes = detect_all(recording, settings, workers, progress)
    evidence = replace(evidence, given=given, tree=tree)
    progress(None)
    calibration = solve(evidence, settings)
    return replace(calibration, notes=(*recording.notes, *notes, *calibration.notes)), evidence
