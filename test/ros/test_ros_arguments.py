"""ROS's arguments, as the supervisor reads them and passes them on."""

import pytest

from extrinsic_calib.errors import InputError
from extrinsic_calib.ros.arguments import anchored, in_namespace, namespace_under, passed_on, under_robot

OURS = "/fleet/one/extrinsic_calib"


def rules(arguments):
    return [word for word in passed_on(arguments) if word != "-r"]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("/tf:=tf", ["/tf:=/fleet/one/tf"]),
        ("/tf:=/other/tf", ["/tf:=/other/tf"]),
        ("image:=front/raw", ["image:=front/raw", "/fleet/one/image:=/fleet/one/front/raw"]),
        (f"{OURS}/observations:=seen", [f"{OURS}/observations:=seen"]),
        ("solver:reset:=again", ["solver:reset:=again"]),
    ],
)
def test_a_relative_name_is_the_robots_for_the_supervisor_and_its_children(given, expected):
    own = anchored(in_namespace(OURS, ["-r", given]))
    assert rules(own) == rules(anchored(in_namespace(OURS, passed_on(own)))) == expected


def test_children_get_neither_the_name_nor_the_parameters():
    given = "run --ros-args -r __node:=a -p x:=1 --params-file f --log-level warn -r /a:=/b -- -r c"
    assert passed_on(given.split()) == ["--log-level", "warn", "-r", "/a:=/b"]


@pytest.mark.parametrize("given", ["/fleet/one", OURS])
def test_our_nodes_go_under_the_robots_namespace(given):
    assert under_robot(in_namespace(given)) == in_namespace(OURS)


@pytest.mark.parametrize("name", ["1st", "a b", "a//b"])
def test_a_namespace_that_ros_would_refuse_is_named(name):
    with pytest.raises(InputError, match=f"namespace is '{name}'"):
        namespace_under(name)
