import ast
import re
import subprocess
import sys
from pathlib import Path

import extrinsic_calib
from extrinsic_calib.methods import NAMES

ROOT = Path(__file__).parent.parent
LAYERS = [
    {"__init__", "errors", "settings", "program"},
    {"geometry"},
    {"io"},
    {"estimation"},
    {"methods"},
    {"report", "sim"},
    {"monitor"},
    {"api", "ros"},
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


def test_no_method_imports_another():
    shared = {"base", "judging", "pattern", "placement", "planar", "targetless"}
    for name in NAMES:
        for path in (ROOT / "extrinsic_calib/methods" / name).glob("*.py"):
            used = set(re.findall(r"extrinsic_calib\.methods\.(\w+)", path.read_text()))
            assert used <= {name, *shared}, path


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
