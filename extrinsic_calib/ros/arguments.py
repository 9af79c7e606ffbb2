"""ROS's command-line arguments: the namespace, remapping, and the parameters of a node that we start."""

import json
import re
from collections.abc import Iterator, Sequence

from extrinsic_calib.errors import InputError
from extrinsic_calib.ros.graph import NAMESPACE, NodeSpec, is_ours, robot_of

_REMAP, _PARAMETERS = ("-r", "--remap"), ("-p", "--param", "--params-file")
_WITH_VALUE = (
    *_REMAP,
    *_PARAMETERS,
    "--log-level",
    "--log-config-file",
    "--log-file-name",
    "-e",
    "--enclave",
)
_NAME_PART = r"[A-Za-z_][A-Za-z0-9_]*"


def namespace_under(robot: str) -> str:
    """That of our nodes, on the robot whose own namespace is `robot`."""
    robot = robot.strip("/")
    if robot and not re.fullmatch(f"{_NAME_PART}(/{_NAME_PART})*", robot):
        raise InputError(f"namespace is '{robot}': use letters, digits and _, with no digit first")
    return f"/{robot}{NAMESPACE}" if robot else NAMESPACE


def in_namespace(namespace: str, arguments: Sequence[str] = ()) -> list[str]:
    """`arguments` are the words after --ros-args."""
    return ["--ros-args", "-r", f"__ns:={namespace}", *arguments]


def for_node(spec: NodeSpec) -> list[str]:
    values = (f"{name}:={json.dumps(value, ensure_ascii=False)}" for name, value in spec.parameters.items())
    return ["--ros-args", "-r", f"__node:={spec.name}", *(word for each in values for word in ("-p", each))]


def anchored(arguments: Sequence[str]) -> list[str]:
    """With relative names in rules, as in /tf:=tf, made to mean what they do for the robot's own nodes.

    ROS would resolve them in our namespace, which is one level further down. A relative source may also be
    one of our own names, so its rule is kept too.
    """
    rules = [each[1] for each in _options(arguments) if each[0] in _REMAP]
    namespace = next((rule.partition(":=")[2] for rule in rules if rule.startswith("__ns:=")), NAMESPACE)
    if not namespace.endswith(NAMESPACE):
        return list(arguments)
    replaced, added = {}, []
    for rule in rules:
        source, _, target = rule.partition(":=")
        if ":" in source or source.startswith(("__", "~")) or is_ours(source):
            continue
        full = ":=".join(
            x if x.startswith(("/", "~")) else f"{robot_of(namespace)}/{x}" for x in (source, target)
        )
        if source.startswith("/"):
            replaced[rule] = full
        elif full not in rules:
            added += ["--ros-args", "-r", full]
    return [*(replaced.get(word, word) for word in arguments), *added]


def under_robot(arguments: Sequence[str]) -> list[str]:
    """With a namespace that is not one of ours taken for the robot's, as `--namespace` is."""
    return [
        f"__ns:={namespace_under(word.removeprefix('__ns:='))}"
        if word.startswith("__ns:=") and not word.endswith(NAMESPACE)
        else word
        for word in arguments
    ]


def passed_on(arguments: Sequence[str]) -> list[str]:
    """What a node's children inherit: its remapping and logging, but not its name or its parameters."""
    return [
        word
        for option in _options(arguments)
        if option[0] not in _PARAMETERS and not option[-1].startswith(("__node:=", "__name:=", "__ns:="))
        for word in option
    ]


def has_remapping(arguments: Sequence[str]) -> bool:
    """Of what `passed_on` gave."""
    return any(word in _REMAP for word in arguments)


def _options(arguments: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Each of ROS's flags, with its value if it takes one."""
    words, is_inside = iter(arguments), False
    for word in words:
        if word in ("--ros-args", "--"):
            is_inside = word != "--"
        elif is_inside:
            yield (word, next(words, "")) if word in _WITH_VALUE else (word,)
