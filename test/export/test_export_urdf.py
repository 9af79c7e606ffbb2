"""The user's own URDF or xacro: the right origins change, and no other byte."""

import codecs
import re
from dataclasses import replace

import numpy as np
import pytest
from test_exports import EYE, MOUNT, assert_tf_gives_the_overlay, in_root, matrix, rig, urdf_edges

from extrinsic_calib.cli.main import main
from extrinsic_calib.errors import InputError
from extrinsic_calib.export import Document, export_calibration
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.io.files.calibration import calibration_yaml
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import FrameTree, Link

OLD = 'xyz="0.1 0.2 0.3" rpy="0 0.1 0.2"'
OLD_POSE = Pose.from_rpy([0.1, 0.2, 0.3], [0, 0.1, 0.2])
OPTICAL = f'xyz="0 0 0" rpy="{-np.pi / 2} 0 {-np.pi / 2}"'
NEW = 'xyz="0.3 -0.1 -0.2" rpy="0.4 -0.3 2"'  # MOUNT
POSES = {"left": MOUNT @ T_LINK_OPTICAL, "right": OLD_POSE @ MOUNT}


def joint(parent, child, origin=OLD, kind="fixed"):
    inside = f'<origin {origin}/><parent link="{parent}"/><child link="{child}"/>'
    return f'<joint name="{child}_joint" type="{kind}">{inside}</joint>\n'


def robot(*parts):
    return f'<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">\n{"".join(parts)}</robot>\n'


def joints(text):
    """`a>b` is a fixed joint, `a=b` an optical one, and `a~b` one that turns."""
    options = {">": (), "=": (OPTICAL,), "~": (OLD, "revolute")}
    return "".join(joint(a, b, *options[sign]) for a, sign, b in re.findall(r"(\w+)([>=~])(\w+)", text))


def recorded(text):
    links = re.findall(r"(\w+)([>=])(\w+)", text)
    return FrameTree({b: Link(a, b, T_LINK_OPTICAL if sign == "=" else OLD_POSE) for a, sign, b in links})


def result(frames="left", tf=""):
    sensors = {frame: SensorResult("good", POSES[frame]) for frame in frames.split()}
    return Calibration("lidar", sensors, tree=recorded(tf))


def export(text, calibration, **includes):
    def include(name):
        name = name.rpartition("/")[2]
        return Document(includes[name], name, include) if name in includes else None

    made = export_calibration(calibration, "urdf", urdf=Document(text, "robot.urdf", include))
    return made.files["robot.urdf"], made


LIDAR = joint("base_link", "lidar", 'xyz="0 0 0"')


@pytest.mark.parametrize(
    ("urdf", "tf", "frames", "changed"),
    [
        ("base_link>lidar base_link>body body=left", "", "left", "body"),
        ("base_link>lidar base_link=left", "", "left", "left"),
        ("base_link>lidar base_link>screw screw>body", "body>colour colour=left", "left", "screw"),
        ("base_link>os base_link>body", "os>lidar body=left base_link>body", "left", "body"),
        ("base_link>rack rack>lidar rack>body body=left", "", "left", "body"),
        ("base_footprint>lidar base_footprint>base_link base_link>left", "", "left", "left"),
        ("base_link>lidar base_link>vlp_base_link vlp_base_link>right", "", "right", "vlp_base_link"),
        ("base_link~arm arm>lidar arm>left", "", "left", "left"),
        ("base_link>left left>os os>lidar", "", "left", "os"),
        ("base_link>body body=left body>lidar", "", "left", "lidar"),
        ("base_link>right base_link>a a>b b=left b>lidar", "", "right left", "right lidar"),
        ("base_link>lidar base_link>left left>right", "", "right left", "left right"),
        ("base_link>lidar base_link>body body=left body>right", "", "right left", "body right"),
        ("base_link>lidar base_link>rack rack>a a=left rack>right", "", "left right", "a right"),
        ("base_link>lidar base_link>stereo stereo=left stereo=right", "", "left right", "stereo right"),
    ],
)
def test_the_joint_that_changes_is_the_mount(urdf, tf, frames, changed):
    text, calibration = robot(joints(urdf)), result(frames, tf)
    new, made = export(text, calibration)
    lines = [a for a, b in zip(text.splitlines(), new.splitlines(), strict=True) if a != b]
    assert [re.search(r'child link="(\w+)', line)[1] for line in lines] == changed.split()
    edges = {k: (x.parent, x.pose.as_matrix()) for k, x in calibration.tree.links.items()} | urdf_edges(new)
    for frame in frames.split():
        found = np.linalg.inv(in_root(edges, "lidar")) @ in_root(edges, frame)
        assert np.allclose(found, POSES[frame].as_matrix(), atol=1e-7)
    assert not made.left_out and export(new, calibration)[0] == new


@pytest.mark.parametrize("pitch", [0.3, np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-8])
def test_an_edited_urdf_gives_the_overlay(pitch):
    calibration = rig(mount=Pose.from_rpy([0.1, 0.2, 0], [0.5, pitch, -1]))
    text = robot(LIDAR, joint("base_link", "body"), joint("body", EYE, OPTICAL))
    assert_tf_gives_the_overlay(calibration, urdf_edges(export(text, calibration)[0]))


def test_the_surer_of_two_lenses_places_the_vendors_body():
    calibration = result("right left", "stereo>a a=left stereo>b b=right")
    calibration.sensors["left"] = replace(calibration.sensors["left"], covariance=1e-6 * np.eye(6))
    new, made = export(robot(LIDAR, joint("base_link", "stereo")), calibration)
    assert np.allclose(urdf_edges(new)["stereo"][1], (MOUNT @ OLD_POSE.inverse()).as_matrix())
    assert list(made.left_out) == ["right"] and "mm" in made.left_out["right"]


def test_a_weak_sensor_is_not_carried_off_with_a_good_one():
    calibration = result()
    calibration.sensors["right"] = SensorResult("weak", MOUNT)
    text = robot(joints("base_link>lidar base_link>rack rack>left rack>right"))
    assert joint("base_link", "rack") in export(text, calibration)[0]


TYPED = f"""<?xml version='1.0'?>
<!DOCTYPE robot>
<robot name='café'>
  <!-- {joint("base_link", "body")} -->
  {LIDAR}
  <transmission><joint name='body_joint'><origin {OLD}/></joint></transmission>
  <gazebo>{joint("base_link", "body")}</gazebo>
  <ros2_control><joint name="body_joint"/></ros2_control>
  <joint type = 'fixed' name='a > b'>
\tHERE<child link='body'/><parent link='base_link' />
  </joint>
</robot>"""


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("<origin rpy = '0 0 0'\n  xyz='1 2 3' />", "<origin rpy = '0.4 -0.3 2'\n  xyz='0.3 -0.1 -0.2' />"),
        ("<origin xyz='1 2 3'></origin>", "<origin xyz='0.3 -0.1 -0.2' rpy='0.4 -0.3 2'></origin>"),
        ("<origin/>", f"<origin {NEW}/>"),
        ("", f"<origin {NEW}/>\n\t"),
    ],
)
@pytest.mark.parametrize(
    ("mark", "encoding", "ending"),
    [(codecs.BOM_UTF8, "utf-8", "\r\n"), (b"", "latin-1", "\n"), (codecs.BOM_UTF16_BE, "utf-16-be", "\n")],
)
def test_every_other_byte_is_kept(tmp_path, capsysbinary, before, after, mark, encoding, ending):
    old, new = (
        mark + TYPED.replace("HERE", x).replace("\n", ending).encode(encoding) for x in (before, after)
    )
    (tmp_path / "calibration.yaml").write_text(calibration_yaml(result("left", "body=left")))
    (tmp_path / "r.urdf").write_bytes(old)
    assert main(["export", str(tmp_path), "--format", "urdf", "--urdf", str(tmp_path / "r.urdf")]) == 0
    assert capsysbinary.readouterr().out == new and (tmp_path / "r.urdf").read_bytes() == old


def test_in_place_keeps_every_backup_and_follows_links_and_packages(tmp_path):
    for name in ("mine", "vendor"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "package.xml").touch()
    (tmp_path / "vendor/eye").write_text(robot(BLOCK))
    text = robot(LIDAR, '<xacro:include filename="$(find vendor)/eye"/>', CALL.format(OLD))
    source, link = tmp_path / "mine/r.xacro", tmp_path / "installed.xacro"
    source.write_text(text)
    source.chmod(0o640)
    link.symlink_to(source)
    (tmp_path / "mine/r.xacro.bak").write_text("older")
    (tmp_path / "calibration.yaml").write_text(calibration_yaml(result()))
    for _ in range(2):
        assert (
            main(["export", str(tmp_path), "--format", "urdf", "--urdf", str(link), "--out", str(link)]) == 0
        )
    files = {each.name: each.read_text() for each in source.parent.glob("r.*")}
    assert files == {"r.xacro": text.replace(OLD, NEW), "r.xacro.bak": "older", "r.xacro.bak1": text}
    assert link.is_symlink() and source.stat().st_mode & 0o777 == 0o640


def macro(parameters, origin, name="eye"):
    ends = '<parent link="${parent}"/><child link="${name}_link"/>'
    lens = joint("${name}_link", "${name}", 'rpy="${-pi/2} 0 ${-radians(90)}"')
    body = f'<joint name="${{name}}_joint" type="fixed">{origin}{ends}</joint>{lens}'
    return f'<xacro:macro name="{name}" params="name parent:=base_link {parameters}">{body}</xacro:macro>'


BLOCK = macro("*origin", '<xacro:insert_block name="origin"/>')
TRIPLES = macro("xyz rpy:='0 0 0'", '<origin xyz="${xyz}" rpy="${rpy}"/>')
SINGLES = macro("x y z roll pitch yaw", '<origin xyz="${x} ${y} ${z}" rpy="${roll} ${pitch} ${yaw}"/>')
FIXED = macro("", f"<origin {OLD}/>")
CALL = '<xacro:eye name="left" parent="base_link"><origin {}/></xacro:eye>'
FLAT = '<xacro:eye name="left" parent="base_link" {}/>'
INCLUDE = '<xacro:include filename="$(find vendor)/eye"/>'
OTHER = '<xacro:eye name="left_rear" parent="base_link" {}/>'
OLD_SIX = 'x="0.1" y="0.2" z="0.3" roll="0" pitch="0.1" yaw="0.2"'
NEW_SIX = 'x="0.3" y="-0.1" z="-0.2" roll="0.4" pitch="-0.3" yaw="2"'
TF = "base_link>left_link left_link=left base_link>left_rear_link"


@pytest.mark.parametrize("where", ["here", "included", "absent"])
@pytest.mark.parametrize(
    ("definition", "call", "old", "new"),
    [(BLOCK, CALL, OLD, NEW), (TRIPLES, FLAT, OLD, NEW), (SINGLES, FLAT, OLD_SIX, NEW_SIX)],
    ids=["block", "triples", "singles"],
)
def test_a_macros_origin_is_changed_where_it_is_called(where, definition, call, old, new):
    second = call.format(old).replace('"left"', '"left_rear"')
    before, after = (
        robot(LIDAR, definition if where == "here" else INCLUDE, second, call.format(x)) for x in (old, new)
    )
    includes = {"eye": robot(definition)} if where == "included" else {}
    assert export(before, result("left", TF * (where == "absent")), **includes)[0] == after


def test_a_parameter_is_followed_through_macros_and_added_if_it_was_a_default():
    outer = '<xacro:macro name="head" params="at">' + FLAT.format('xyz="${at}"') + "</xacro:macro>"
    text = robot(LIDAR, TRIPLES, outer, '<xacro:head at="1 2 3"/>')
    wanted = text.replace("1 2 3", "0.3 -0.1 -0.2").replace('"${at}"', '"${at}" rpy="0.4 -0.3 2"')
    assert export(text, result())[0] == wanted


def test_a_file_that_only_defines_a_macro_is_completed_from_the_recording():
    text = robot('<xacro:macro name="m" params="on">', LIDAR, joint("${on}", "left_link"), "</xacro:macro>")
    assert export(text, result("left", f"{TF} base_link>lidar"))[0] == text.replace(OLD, NEW)


def test_expressions_are_worked_out_and_only_the_mounts_are_replaced():
    text = robot(
        '<xacro:arg name="high" default="true"/><xacro:include filename="sizes"/>',
        '<xacro:property name="z" value="${2 * half if half > 0 and not False else 9}"/>',
        joint("base_link", "lidar", 'xyz="0 0 ${z}" rpy="0 0 ${math.pi/2}"'),
        '<xacro:unless value="$(arg high)">' + joint("base_link", "body") + "</xacro:unless>",
        '<xacro:if value="$(arg high)">'
        + joint("base_link", "body", 'xyz="${z} 0 $(env Z)" rpy="0 0 0"')
        + "</xacro:if>",
    )
    new, made = export(
        text, result("left", "body=left"), sizes=robot('<xacro:property name="half" value=".25"/>')
    )
    numbers = re.findall(r'xyz="(.*?)" rpy="(.*?)"', new)[-1]
    assert new == text.replace('"${z} 0 $(env Z)" rpy="0 0 0"', '"{}" rpy="{}"'.format(*numbers))
    wanted = matrix([0, 0, 0.5], [0, 0, np.pi / 2]) @ MOUNT.as_matrix()
    assert np.allclose(matrix(*(each.split() for each in numbers)), wanted)
    assert "now holds numbers" in made.notes[1] and "xacro arg high" in made.notes[2]


@pytest.mark.parametrize("origin", ["$(arg x) 0 0", "${xacro.load_yaml('f')['x']} 0 0"])
def test_what_the_file_leaves_open_is_taken_from_the_recording(origin):
    text = robot(
        '<xacro:arg name="x" default="5"/>',
        joint("base_link", "lidar", f'xyz="{origin}"'),
        joints("base_link>body"),
    )
    new, made = export(text, result("left", "base_link>lidar body=left"))
    numbers = re.findall(r'xyz="(.*?)" rpy="(.*?)"', new)[-1]
    assert np.allclose(matrix(*(each.split() for each in numbers)), (OLD_POSE @ MOUNT).as_matrix())
    assert "recording's TF" in made.notes[0]


@pytest.mark.parametrize(
    ("parts", "tf", "cause", "advice"),
    [
        ([LIDAR, joints("base_link~pan pan>left")], "", "revolute joint 'pan_joint'", "left in lidar"),
        ([LIDAR], "", "joins left to lidar", "left in lidar"),
        ([LIDAR], TF, "only the recorded TF", f"left_link in base_link with <origin {NEW}/>"),
        (
            [LIDAR, '<xacro:include filename="mine"/>'],
            TF,
            "decided in mine",
            f"base_link with <origin {NEW}/>",
        ),
        ([LIDAR, INCLUDE, FLAT.format("")], "", "it is at eye, line 2", f"base_link with <origin {NEW}/>"),
        ([LIDAR, FIXED, FLAT.format(""), OTHER.format("")], "", "also places left_rear_link", NEW),
        (
            [LIDAR, CALL.format('xyz="1 1 1"')],
            "base_link>left_link left_link=left",
            "not the recording's",
            NEW,
        ),
        (
            [joint("base_link", "lidar", 'xyz="${open(1)} 0 0"'), joints("base_link>left")],
            "",
            "line 2 cannot",
            "left in lidar",
        ),
    ],
)
def test_what_cannot_be_done_safely_is_refused_with_the_origin_to_type(parts, tf, cause, advice):
    with pytest.raises(InputError) as refusal:
        export(robot(*parts), result("left", tf), eye=robot(FIXED), mine=robot(joints("base_link>left_link")))
    assert cause in str(refusal.value) and advice in str(refusal.value) and "\n" not in str(refusal.value)


DOUBLING = "".join(f'<xacro:property name="p{i}" value="${{p{i + 1}}}x${{p{i + 1}}}"/>' for i in range(60))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE robot [<!ENTITY a "b">]><robot name="&a;"/>', "entities"),
        ('<!DOCTYPE robot [<!ENTITY a SYSTEM "other.xml">]><robot>&a;</robot>', "entities"),
        ("<robot><joint></robot>", "line 1: not valid XML"),
        ("", "not valid XML"),
        ("<sdf/>", "not a URDF"),
        ("<robot>" * 500, "nested"),
        (robot('<xacro:macro name="m"><xacro:m/></xacro:macro><xacro:m/>'), "without end"),
        (robot(joints("a>left b>left")), "two joints"),
        (robot(joints("lidar>a a>b b>lidar left>c c>left")), "joins left to lidar"),
        *(
            (
                robot(
                    DOUBLING,
                    '<xacro:property name="p60" value="x"/><xacro:property name="me" value="${me}"/>',
                    joint("base_link", "lidar", f'xyz="{x} 0 0"'),
                    joints("base_link>left"),
                ),
                "cannot be worked out",
            )
            for x in ("${p0}", "${me}", "${9**9**9}", "${1/0}", "nan", "${(}", "1 1")
        ),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        export(text, result())
