"""What the package declares, and what works with only that."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parent.parent
FROM_PIP = ["rosbags", "mcap", "lz4", "backports"]
KEYS = {"cv2": "python3-opencv", "tf2_ros": "tf2_ros_py"}  # those that are not named for their module


def without(modules, code, *arguments):
    prelude = f"import sys\nsys.modules.update(dict.fromkeys({modules!r}))\n"
    command = [sys.executable, "-c", prelude + code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def dependencies():
    return {each.text for each in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}


def test_whatever_a_module_imports_at_its_top_has_a_key_in_package_xml():
    keys, missing = dependencies(), set()
    for path in ROOT.glob("extrinsic_calib/**/*.py"):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                name = (getattr(node, "module", None) or node.names[0].name).partition(".")[0]
                if not keys & {name, f"python3-{name}", f"python3-{name}-pip", KEYS.get(name)}:
                    missing.add(name)
    assert missing - {"extrinsic_calib", *sys.stdlib_module_names} == set()
    assert "rosbag2_storage_mcap" in keys  # Humble's `ros2 bag play` does not bring it


def test_the_oldest_libraries_that_are_tested_are_those_of_package_xml():
    tested = re.findall(r"^\w.*  # (\S+)$", (ROOT / "scripts/oldest.txt").read_text(), re.MULTILINE)
    assert sorted(tested) == sorted(key for key in dependencies() if "-" in key)  # ROS packages have none


@pytest.mark.ros
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # catkin_pkg's
def test_rosdep_is_asked_for_the_keys_that_only_pip_has_and_bloom_is_not():
    from catkin_pkg.package import parse_package

    def keys(context):
        package = parse_package(ROOT)
        package.evaluate_conditions(context)
        return {each.name for each in package.exec_depends if each.evaluated_condition}

    of_bloom = {"ROS_VERSION": "2", "ROS_DISTRO": "humble", "ROS_PYTHON_VERSION": "3"}
    assert keys(os.environ | of_bloom) - keys(of_bloom) == {"python3-rosbags-pip", "mcap-ros2-support"}
    assert not any(key.endswith("-pip") for key in keys(of_bloom))


def test_only_the_feature_that_needs_a_library_from_pip_asks_for_it(tmp_path):
    (tmp_path / "a.mcap").write_bytes(b"\x89MCAP0\r\n")
    code = """
import extrinsic_calib.api, extrinsic_calib.cli.inspect, extrinsic_calib.cli.monitor
from extrinsic_calib.cli.main import main
from extrinsic_calib.methods import NAMES, method_named
from extrinsic_calib.model.settings import Settings
methods = {name: method_named(name) for name in NAMES}
print(main(["inspect", sys.argv[1]]), main(["simulate", sys.argv[1]]))
print(type(methods["motion"].detectors["lidar"](None, Settings())).__name__)
"""
    done = without(FROM_PIP, code, tmp_path / "a.mcap")
    assert done.stdout.split() == ["2", "2", "LidarDetector"], done.stderr
    assert re.findall(r"pip install (\S+)", done.stderr) == ["rosbags", "rosbags"]


@pytest.mark.ros
def test_the_nodes_load_with_no_library_from_pip():
    roles = ("detector", "solver", "monitor", "overlay", "web", "publisher", "supervisor")
    done = without(FROM_PIP, "\n".join(f"import extrinsic_calib.ros.{role}" for role in roles))
    assert done.returncode == 0, done.stderr
