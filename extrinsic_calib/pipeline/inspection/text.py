"""An inspection as text for a terminal, and as a rig file to start from."""

import json
import textwrap
from collections.abc import Iterator

from extrinsic_calib.errors import printable
from extrinsic_calib.geometry.camera import NO_TURN
from extrinsic_calib.io.messages.intrinsics import is_rectified
from extrinsic_calib.methods import method_named
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.sensor import KIND_NAMES, NO_LENS_YET, Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.inspection.streams import Stream
from extrinsic_calib.pipeline.inspection.summary import Inspection

# For the settings that a method requires: an example, and what it is.
_TO_MEASURE = {
    "radius": "0.25  # the ball's, in metres",
    "board": "9x6  # inner corners",
    "square": "0.08  # a square's side, in metres",
}


def inspection_text(inspection: Inspection) -> str:
    sensors = {each.sensor.frame for each in inspection.streams}
    unjoined = sorted(frame for frame in sensors if frame not in inspection.tree)
    sections = {
        "Sensors": [line for each in inspection.streams for line in _about(each, inspection.settings)],
        "Odometry and IMUs": [_about_own_motion(each) for each in inspection.own_motion],
        "TF": [
            *_tree_lines(inspection.tree, sensors),
            *(f"{frame} (sensor; not on TF)" for frame in unjoined),
        ],
        "Problems": [f"- {each}" for each in inspection.problems] or ["None found."],
        "Notes": [f"- {each}" for each in inspection.notes],
        "Methods": [f"{name:8}{_about_method(name, inspection)}" for name in inspection.obstacles],
    }
    return "\n\n".join(
        "\n".join([title, *map(_wrapped, lines)]) for title, lines in sections.items() if lines
    )


def _about_method(name: str, inspection: Inspection) -> str:
    if obstacle := inspection.obstacles[name]:
        return f"no: {obstacle}"
    flag = " with --{} {}".format(*inspection.needs[name]) if name in inspection.needs else ""
    return f"fits{flag.removesuffix(' true')}, if {method_named(name).recording}"


def _about_own_motion(sensor: Sensor) -> str:
    use = (
        "--imu places it" if sensor.kind == "imu" else f"--reference {sensor.frame} places every sensor on it"
    )
    return f"{sensor.source}: {KIND_NAMES[sensor.kind]} of {sensor.frame}. With --method motion, {use}."


def starting_rig_file(inspection: Inspection) -> str:
    """What must be measured stays a comment: a made-up size would give a wrong result."""
    method, *others = [each for each in inspection.methods if each != "monitor"] or [""]
    settings, streams = inspection.settings, inspection.streams
    lines = ["# A rig file to start from: extrinsic-calib calibrate INPUT --config THIS_FILE", ""]
    if method:
        lines.append(f"method: {method}" + f"  # also fit: {', '.join(others)}" * bool(others))
    if method in inspection.needs:
        name, value = inspection.needs[method]
        lines.append(f"{name}: {value if name == 'imu' else _quoted(value)}")
    wanted = {name for each in (method, *others) if each for name in method_named(each).required}
    lines += [f"# {name}: {text}" for name, text in _TO_MEASURE.items() if name in wanted]
    lines += ["", "# By default, all that the method can use.", "# sensors:"]
    lines += [f"#   - {_quoted(each.sensor.source)}  # {_kind(each.sensor)}" for each in streams]
    for name in ("sensors", "rectified", "raw", "rate", "start", "end"):
        if value := getattr(settings, name):
            lines.append(f"{name}: {json.dumps(value, ensure_ascii=False)}")
    lacking = {
        each.sensor.source: "needed" + ", except by board and wall" * (not each.sensor.has_intrinsics)
        for each in streams
        if each.sensor.has_lens and not _lens(each.sensor)
    }
    by_topic = {
        s.sensor.source: s.sensor.frame
        for s in streams
        if s.sensor.frame == s.sensor.source.strip("/") != s.sensor.source
    }
    for name, values, comments in (
        (
            "intrinsics",
            settings.intrinsics,
            [f"{_quoted(each)}: camera_info.yaml  # {need}" for each, need in lacking.items()],
        ),
        ("frames", by_topic | settings.frames, []),
        ("assume", settings.assume, []),
    ):
        if values or comments:
            lines += [
                "",
                f"{name}:",
                *(f"  {_quoted(key)}: {_quoted(value)}" for key, value in values.items()),
            ]
            lines += [f"  # {each}" for each in comments]
    return "\n".join(lines) + "\n"


def _quoted(name: str) -> str:
    """JSON's strings are YAML's too, and stay on one line."""
    return json.dumps(name, ensure_ascii=not name.isprintable())


def _wrapped(line: str) -> str:
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    text = printable(line.lstrip())
    return textwrap.fill(
        text,
        110,
        initial_indent=indent,
        subsequent_indent=f"{indent}  ",
        break_on_hyphens=False,
        break_long_words=False,
    )


def _kind(sensor: Sensor) -> str:
    return "depth camera" if sensor.depth else KIND_NAMES[sensor.kind]


def _lens(sensor: Sensor) -> str:
    lens = sensor.camera or sensor.depth
    if lens is None or lens == NO_LENS_YET or not sensor.has_intrinsics:
        return ""
    distortion = f"{lens.model} {' '.join(f'{each:.4g}' for each in lens.distortion)}"
    return (
        f"{lens.width}x{lens.height}, f {lens.fx:.1f} {lens.fy:.1f}, centre {lens.cx:.1f} {lens.cy:.1f}, "
        f"{distortion if any(lens.distortion) or lens.model == 'equidistant' else 'no distortion'}"
    )


def _about(stream: Stream, settings: Settings) -> Iterator[str]:
    sensor = stream.sensor
    yield f"{sensor.source}: {_kind(sensor)}, in the frame {sensor.frame}"
    pace = (
        f"{stream.count} frames at {stream.rate:.1f} Hz"
        if stream.rate
        else f"{stream.count} still view{'s' * (stream.count != 1)}"
    )
    if (behind := stream.behind) is not None:
        amount = f"{1000 * abs(behind):.0f} ms" if abs(behind) < 10 else f"{abs(behind):.3f} s"
        pace += f", stamped {amount} {'before' if behind >= 0 else 'after'} they arrive"
    yield f"  {pace}"
    if stream.layout:
        yield f"  {stream.layout}"
    if sensor.has_lens:
        is_turned = sensor.camera and sensor.camera.rectification != NO_TURN  # as its file says
        taken = "rectified" if is_turned or is_rectified(sensor, settings) else "raw"
        yield f"  taken as {taken}; intrinsics: {_lens(sensor) or 'none'}"


def _tree_lines(tree: FrameTree, sensors: set[str]) -> Iterator[str]:
    paths = {
        tuple(reversed(tree.ancestry(each)))
        for link in tree.links.values()
        for each in (link.child, link.parent)
    }
    for path in sorted(paths):
        link = tree.links.get(path[-1])
        marks = ["sensor"] * (path[-1] in sensors) + ["moves"] * bool(link and not link.is_static)
        yield "  " * (len(path) - 1) + path[-1] + f" ({', '.join(marks)})" * bool(marks)
