"""Runs a method, from an open recording to a calibration."""

from collections.abc import Callable
from dataclasses import replace

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.initial_poses import check_initial_poses, initial_poses
from extrinsic_calib.io.recordings.recording import Recording, whole_tree
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.body_frames import as_measured
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.initial import InitialPoses
from extrinsic_calib.model.moved_clouds import with_own_frames
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.detection import detect_all
from extrinsic_calib.pipeline.solve import choose_reference, solve, solver_of
from extrinsic_calib.pipeline.survey import survey_notes

_MOST_NAMED = 4  # topics that were left out, in an error


def initial_poses_for(
    method: Method, recording: Recording, settings: Settings, initial: FrameTree | None = None
) -> FrameTree:
    """The initial poses, if the method needs any. A recording that does not suit it is refused."""
    try:
        choose_reference(method, recording.sensors, settings)
    except InputError as error:
        left_out = [each for each in recording.notes if "left out" in each][:_MOST_NAMED]
        raise InputError(" ".join([f"{error}.", *(left_out or recording.notes[-1:])]).rstrip(".")) from error
    if not method.needs_initial_poses:
        return FrameTree()
    source = "the initial calibration" if initial else settings.initial
    initial = initial or initial_poses(
        settings, lambda: as_measured(recording.static_tree(), recording.sensors)
    )
    initial = with_own_frames(initial, recording.sensors)
    check_initial_poses(initial, [each.frame for each in recording.sensors], source)
    recording.notes += initial.notes if isinstance(initial, InitialPoses) else ()
    return initial


def run_method(
    method: Method,
    recording: Recording,
    settings: Settings,
    workers: int = 1,
    progress: Callable[[int | None], object] = lambda done: None,
    initial: FrameTree | None = None,
) -> tuple[Calibration, ObservationSet]:
    """Detects, then solves. `progress` gets the count of measurements done, and None as the solve begins."""
    solver_of(method)
    initial, tree = initial_poses_for(method, recording, settings, initial), whole_tree(recording)
    observed, notes = detect_all(method, recording, settings, workers, progress)
    observed = replace(observed, initial=initial, tree=tree, files=recording.digest)
    progress(None)
    notes += survey_notes(method, recording, observed)
    calibration = solve(method, observed, settings)
    return replace(calibration, notes=(*recording.notes, *notes, *calibration.notes)), observed
