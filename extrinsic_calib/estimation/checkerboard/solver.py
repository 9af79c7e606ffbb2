"""From observations of a checkerboard, and of what range sensors see with it, to a calibration."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from extrinsic_calib.estimation.assessment import (
    ALTERNATIVE,
    FEWEST_PLACES,
    Diagnostics,
    judge,
    report_data_of,
    why_nothing_found,
    with_unplaced,
)
from extrinsic_calib.estimation.checkerboard.ambiguity import Links, mirror_ambiguities, resolve_ambiguities
from extrinsic_calib.estimation.checkerboard.bundle_adjustment import refine
from extrinsic_calib.estimation.checkerboard.camera_pairs import place_camera
from extrinsic_calib.estimation.checkerboard.rig import Link, Rig, Structure, gather
from extrinsic_calib.estimation.checkerboard.terms import SCALE
from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.planar.solution import Shared, Solution
from extrinsic_calib.estimation.spanning_tree import Placement, grow_tree, with_alternatives
from extrinsic_calib.estimation.verdict import listing
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings

_NO_BOARD = (
    "found no board in {frames} frames. "
    "Check that --board counts the inner corners (10 by 7 squares are 9x6) and, "
    "for a ChArUco board, --dictionary. A plain board must be wholly in view, with a white margin."
)
_AMBIGUITY = "Another pose fits the same views as well."
_POOR_FIT = 1.0  # pixels


def solve(
    kind: type[Structure], pattern: Pattern, observed: ObservationSet, reference: str, settings: Settings
) -> Calibration:
    rig = gather(observed, reference, pattern)
    structure = kind(rig, settings)
    links, scale = _links(structure)
    parents = grow_tree(links, reference)[1]
    links = {(a, b): link for (a, b), link in links.items() if b == parents.get(a) or a == parents.get(b)}

    def solve_from(chosen: Links) -> Solution | None:
        return refine(
            structure, grow_tree(chosen, reference)[0], structure.planes([*chosen.values()]), scale, reference
        )

    solution = solve_from(links) if links else None
    results, diagnostics, notes, target = {}, {}, [], {}
    if solution is not None:
        solution, ambiguities = resolve_ambiguities(solution, links, solve_from)
        fit, shared = solution.estimate, Shared(solution)
        scans = [frame for frame, each in rig.patches.items() if each.is_scan]
        for frame, spread in mirror_ambiguities(fit, parents, scans).items():
            ambiguities[frame] = ambiguities.get(frame, 0.0) + spread
        frames = [frame for frame in (reference, *parents) if frame in shared.frames]
        alternatives = with_alternatives(links, parents)
        diagnostics = {
            frame: replace(
                _diagnostics(frame, structure, solution, shared),
                alternative=ALTERNATIVE if frame in alternatives else _AMBIGUITY * (frame in ambiguities),
                spread=ambiguities.get(frame, 0.0),
            )
            for frame in frames
        }
        results = judge(fit, diagnostics, parents, rig.line, reference, "board", settings)
        target["square"] = square = rig.pattern.square * fit.state.scalars[SCALE]
        if SCALE in fit.corrected:
            notes.append(
                f"The squares measure {square:.4f} m, not the {rig.pattern.square:g} m of --square. "
                "The poses are for the measured size."
            )
    unplaced = set(observed.sensors) - {reference, *results}
    reasons = {frame: _why_unplaced(frame, reference, structure) for frame in unplaced}
    sensors = with_unplaced(results, reasons, reference)
    return Calibration(reference, sensors, observed.method, target, tuple(notes), report_data_of(diagnostics))


def _links(structure: Structure) -> tuple[dict[tuple[str, str], Link], float]:
    """Of each sensor in each camera, and the size of the squares by the best link to a range sensor."""
    rig = structure.rig
    between = {
        (a, b): link
        for a, b in combinations(rig.tracks, 2)
        if (link := place_camera(rig.tracks[a], rig.tracks[b], rig.pattern))
    }
    links: dict[tuple[str, str], Link] = {}
    for camera, frame in product(sorted(rig.tracks, key=lambda each: -len(rig.tracks[each])), rig.patches):
        sure = {pair: each for pair, each in (between | links).items() if _is_sure(each)}
        if frame in grow_tree(sure, camera)[0]:
            continue  # or a large rig would pay for every pair
        if link := structure.place(rig.tracks[camera], rig.patches[frame]):
            links[camera, frame] = link
    best = max(links.values(), key=lambda link: link.places, default=None)
    scale = best.scale if best and structure.settings.square_tolerance else 1.0
    for pair, link in between.items():
        pose = Pose(link.placement.pose.rotation, scale * link.placement.pose.translation)
        links[pair] = replace(link, placement=Placement(pose, link.placement.offset))
    return links, scale


def _is_sure(link: Link) -> bool:
    return link.places >= 2 * FEWEST_PLACES and not link.has_alternative and link.ambiguity is None


def _diagnostics(frame: str, structure: Structure, solution: Solution, shared: Shared) -> Diagnostics:
    rig, settings, (camera, boards) = structure.rig, structure.settings, shared.poses(frame)
    turn, lean = np.degrees(np.ptp(np.arcsin(boards.rotation[:, :2, 2].clip(-1, 1)), axis=0)).round()
    return replace(
        shared.diagnostics(frame, settings, structure.next_step(frame, camera, boards)),
        coverage={
            "depth": float(np.ptp(norm(boards.translation)).round(2)),
            "turn_deg": turn,
            "lean_deg": lean,
        },
        remarks=_about_the_lens(frame, rig, solution.estimate, settings) if frame in rig.lenses else (),
    )


def _about_the_lens(frame: str, rig: Rig, fit: Estimate, settings: Settings) -> tuple[str, ...]:
    """Names errors that are both clear and beyond what the user allowed for."""
    camera, noise = rig.observed.sensors[frame].camera, rig.lenses[frame].noise
    assert camera is not None
    wrong: Mapping[str, float] = {name: error for (name, owner), error in fit.wrong.items() if owner == frame}
    x, y, faults = wrong.get("centre_x", 0.0), wrong.get("centre_y", 0.0), []
    if np.hypot(x, y) > settings.focal_tolerance:
        faults.append(f"the principal point by ({x * camera.fx:+.0f}, {y * camera.fy:+.0f}) px")
    if abs(aspect := wrong.get("aspect", 0.0)) > settings.focal_tolerance:
        faults.append(f"the ratio of fx to fy by {100 * aspect:+.1f} %")
    if abs(k1 := wrong.get("distortion", 0.0)) > 5 * settings.focal_tolerance:
        faults.append(f"the distortion k1 by {k1:+.2f}")
    sentences = [f"Its intrinsics look wrong: the board would move {listing(faults)}."] if faults else []
    if noise > _POOR_FIT:
        sentences.append(
            f"The corners miss its lens model by {noise:.1f} px; check the model and the board's flatness."
        )
    return (*sentences, "Calibrate the camera again.") if sentences else ()


def _why_unplaced(frame: str, reference: str, structure: Structure) -> str:
    rig = structure.rig
    hints = {**structure.not_found, "camera": _NO_BOARD}
    cameras = [name for name, sensor in rig.observed.sensors.items() if sensor.camera and not rig.tracks]
    if reason := why_nothing_found([frame, reference, *cameras], reference, rig.observed, hints):
        return reason
    times = {f: each.time for f, each in rig.tracks.items()} | {
        f: each.time for f, each in rig.patches.items()
    }
    together = [
        other
        for other in times.keys() - {frame}
        for a, b in ((frame, other), (other, frame))
        if a in rig.tracks and b in times and len(rig.tracks[a].nearest(times[b])[0])
    ]
    if not together:
        return (
            "None of its diagnostics is at the same time as a camera's sight of the board. Hold each pose for "
            "a second, in view of both, and check that their stamps share a clock."
        )
    return (
        f"It has diagnostics at the same time as {listing(sorted(set(together)))}, but no pose links it to "
        f"{reference}. {structure.no_link}"
    )
