import ast
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import extrinsic_calib
from extrinsic_calib._moved import MOVED

ROOT = Path(__file__).parent.parent
LAYERS = [
    {"__init__", "_moved", "errors", "program"},
    {"geometry"},
    {"model"},
    {"io"},
    {"estimation"},
    {"perception"},
    {"methods"},
    {"pipeline"},
    {"export", "report", "sim"},
    {"monitor", "combination"},
    {"api", "ros", "fleet"},
    {"cli", "__main__"},
]
ROS = re.compile(r"rclpy|tf2_\w+|message_filters|launch\w*|\w+_(msgs|srvs|msgs_py)|\w+_interfaces")


def imports():
    """The part of the package that imports, and the words of the module that it imports."""
    for path in (ROOT / "extrinsic_calib").glob("**/*.py"):
        part = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield part, node.module.split(".")
            elif isinstance(node, ast.Import):
                yield from ((part, alias.name.split(".")) for alias in node.names)


def test_imports_point_one_way():
    level = {name: index for index, names in enumerate(LAYERS) for name in names}
    inner = [(part, words[1]) for part, words in imports() if words[0] == "extrinsic_calib" and words[1:]]
    assert inner and [pair for pair in inner if level[pair[1]] > level[pair[0]]] == []


def test_only_the_nodes_import_ros():
    assert {part for part, words in imports() if ROS.fullmatch(words[0])} <= {"ros"}


def test_methods_holds_one_folder_for_each_method_and_none_imports_another():
    folders = {path.parent for path in ROOT.glob("extrinsic_calib/methods/*/*.py")}
    assert {each.name for each in folders} == {"sphere", "board", "wall", "corner", "targetless"}
    assert {path.stem for path in ROOT.glob("extrinsic_calib/methods/*.py")} == {"__init__", "base"}
    for path in (path for folder in folders for path in folder.glob("*.py")):
        used = set(re.findall(r"extrinsic_calib\.methods\.(\w+)", path.read_text()))
        assert used <= {path.parent.name, "base"}, path


def test_the_tests_mirror_the_source():
    folders = {path.parent.relative_to(ROOT / "test") for path in ROOT.glob("test/**/test_*.py")}
    assert [each for each in folders if not (ROOT / "extrinsic_calib" / each).is_dir()] == [Path("browser")]


def test_the_import_paths_that_a_released_manual_named_still_work():
    for old, new in MOVED.items():
        assert import_module(f"extrinsic_calib.{old}") is import_module(f"extrinsic_calib.{new}")
    for path in (
        "settings:Settings",
        "methods:NAMES",
        "methods.base:Method",
        "methods.judging:judge",
        "methods.corner.minimal:corner_in_camera",
        "methods.corner.minimal:finder_in_corner",
        "methods.corner.minimal:finder_in_camera",
        "estimation.problem:Term",
        "estimation.estimate:estimate",
    ):
        module, name = path.split(":")
        assert hasattr(import_module(f"extrinsic_calib.{module}"), name), path


def test_nothing_needs_a_display_or_cv_bridge_and_no_file_can_run_code():
    assert not {words[0] for _, words in imports()} & {
        "pickle",
        "marshal",
        "cv_bridge",
        "tkinter",
        "matplotlib",
    }
    calls = re.compile(
        r"(?<![\w.])(eval|exec)\(|allow_pickle|shell=True|os\.system|imshow|yaml\.(unsafe|full)_"
    )
    sources = [*ROOT.glob("extrinsic_calib/**/*.py"), *ROOT.glob("launch/*.py")]
    assert [path for path in sources if calls.search(path.read_text())] == []


def test_help_loads_no_heavy_library():
    code = "import sys, extrinsic_calib.cli.main as m; m.parser()\n"
    code += "print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_version_is_one_everywhere():
    assert f"<version>{extrinsic_calib.__version__}</version>" in (ROOT / "package.xml").read_text()
    assert f'version="{extrinsic_calib.__version__}"' in (ROOT / "setup.py").read_text()


def test_every_link_in_the_manual_leads_somewhere():
    broken = []
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor and target.exists() else []
            anchors = ["", *(re.sub(r"[^\w -]", "", each).replace(" ", "-").lower() for each in headings)]
            broken += [(page.name, name, anchor)] * (not target.exists() or anchor not in anchors)
    assert broken == []
