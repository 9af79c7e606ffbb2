"""The joints of a URDF or xacro, each with the place in the text where its origin is decided.

The xacro package cannot serve: it runs expressions as Python, and forgets where each value came from.
"""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.export.expressions import Scope, Symbol, Unknown, truth
from extrinsic_calib.export.xml_text import Document, Element, parse
from extrinsic_calib.geometry.pose import Pose

_MOST_STEPS, _MOST_DEPTH = 200_000, 60
_PARAMETER = re.compile(r"""([^\s:=]+)(?::?=(\^\|?)?((?:'[^']*'|\$\{.*?\}|\$\(.*?\)|\S)*))?""")
_ONE_NAME = re.compile(r"\$\{\s*(\w+)\s*\}")
_UNDECIDED = "$(undecided)"
_AXES = {"xyz": ("x", "y", "z"), "rpy": ("roll", "pitch", "yaw")}

Slot = tuple[Element, str]  # an attribute, whether or not it is there yet
Scoped = tuple[Element, Scope]


@dataclass(eq=False)
class Joint:
    """A joint, or the call of a macro that no file at hand defines.

    For a call, `child` is empty and `name` is its argument. `slots` has, for xyz and for rpy, one attribute
    that holds three numbers or three that hold one each. A joint with no <origin> has none.
    """

    element: Element
    name: str
    parent: str
    child: str
    kind: str = "fixed"
    pose: Pose | None = field(default_factory=Pose)
    slots: dict[str, list[Slot]] = field(default_factory=dict)
    arguments: set[str] = field(default_factory=set)  # the xacro args whose defaults the pose rests on
    conditions: set[str] = field(default_factory=set)  # those that decide whether it exists
    in_macro: bool = False
    number: int = -1  # among the calls
    why_unknown: str = ""  # the reason, when the pose cannot be worked out


@dataclass
class Description:
    """The joints of a robot description, and what could not be followed in it."""

    joints: list[Joint] = field(default_factory=list)
    calls: list[Joint] = field(default_factory=list)
    uncalled: list[Joint] = field(default_factory=list)  # in a file that only defines macros
    gaps: list[str] = field(default_factory=list)  # what could not be followed


def describe(document: Document) -> Description:
    root, reader = parse(document), _Reader()
    if root.tag != "robot":
        raise InputError(f"{document.name} is not a URDF: it starts with <{root.tag}>, not <robot>")
    top = Scope()
    reader.read(root.children, top, reader.found.joints)
    if not reader.found.joints and not reader.found.calls:
        for macro in [each for each in root.children if each.tag == "xacro:macro"]:
            reader.read(macro.children, _unbound(macro, top), reader.found.uncalled)
    return reader.found


class _Reader:
    """Walks a description, expanding its macros and includes, and collects the joints."""

    def __init__(self) -> None:
        self.found = Description()
        self._macros: dict[str, Element] = {}
        self._steps = 0
        self._conditions: set[str] = set()

    def read(self, elements: list[Element], outer: Scope, joints: list[Joint]) -> None:
        for element, scope in self.expand(elements, outer):
            if element.tag == "joint":  # those inside <transmission>, <gazebo> and the like are never reached
                joint = self._joint(element, scope)
                if joint.child and (joint.parent or joints is self.found.uncalled):
                    joints.append(joint)
                else:
                    self.found.gaps.append(f"the links of the joint at {element.place} cannot be worked out")
            elif element.tag.startswith("xacro:"):
                self._foreign_call(element, scope)

    def expand(self, elements: list[Element], scope: Scope, depth: int = 0) -> Iterator[Scoped]:
        """The elements that these stand for, at one level."""
        for element in elements:
            self._steps += 1
            if self._steps > _MOST_STEPS or depth > _MOST_DEPTH:
                raise InputError(
                    f"{element.place}: macros or includes nest without end; expand it with xacro"
                )
            try:
                yield from self._one(element, scope, depth + 1)
            except Unknown as error:
                self.found.gaps.append(f"'{error}' ({element.place}) cannot be worked out")

    def _joint(self, element: Element, scope: Scope) -> Joint:
        gaps = len(self.found.gaps)
        parts = {each.tag: (each, inner) for each, inner in list(self.expand(element.children, scope))[::-1]}
        parent, child = (_text(*parts[end], "link") if end in parts else "" for end in ("parent", "child"))
        joint = Joint(element, _text(element, scope, "name"), parent, child, _text(element, scope, "type"))
        joint.in_macro, joint.conditions = scope.outer is not None, set(self._conditions)
        if "origin" in parts:
            _read_origin(joint, *parts["origin"], {key: [key] for key in _AXES})
        elif len(self.found.gaps) > gaps or any(tag.startswith("xacro:") for tag in parts):
            joint.pose, joint.why_unknown = (
                None,
                f"the origin of the joint at {element.place} cannot be found",
            )
        return joint

    def _foreign_call(self, element: Element, scope: Scope) -> None:
        self.found.gaps.append(f"{element.tag} ({element.place}) is defined in no file at hand")
        given = element.attributes
        parent = _text(element, scope, "parent") or _text(element, scope, "parent_link")
        call = Joint(element, _text(element, scope, "name"), parent, "", number=len(self.found.calls))
        names = {key: [key] if key in given else list(axes) for key, axes in _AXES.items()}
        blocks = [each for each in self.expand(element.children, scope) if each[0].tag == "origin"]
        if blocks:
            _read_origin(call, *blocks[0], {key: [key] for key in _AXES})
        elif all(name in given for each in names.values() for name in each):
            _read_origin(call, element, scope, names)
        else:
            return
        self.found.calls.append(call)

    def _one(self, element: Element, scope: Scope, depth: int) -> Iterator[Scoped]:
        given, verb = element.attributes, element.tag.removeprefix("xacro:")
        name = given.get("name", "")
        if verb == element.tag:
            yield element, scope
        elif verb == "macro":
            self._macros[name.removeprefix("xacro:")] = element
        elif verb == "arg":
            if "default" in given:
                scope.arguments.setdefault(name, Symbol(given["default"], scope))
        elif verb == "property":
            _define(element, scope)
        elif verb in ("if", "unless"):
            outer, used = self._conditions, set(self._conditions)
            if _holds(element, scope, used) == (verb == "if"):
                self._conditions = used
                yield from self.expand(element.children, scope, depth)
                self._conditions = outer
        elif verb == "insert_block":
            name = scope.text(name)
            block = next((each.blocks[name] for each in scope.chain() if name in each.blocks), None)
            if block is None:
                raise Unknown(name)
            for each, inner in block:
                yield from self.expand([each], inner, depth)
        elif verb == "include":
            included = element.document.include(scope.text(given.get("filename", "")))
            if included is None or "ns" in given:
                self.found.gaps.append(f"{given.get('filename')} ({element.place}) was not read")
            else:
                yield from self.expand(parse(included).children, scope, depth)
        elif macro := self._macros.get(verb):
            yield from self.expand(macro.children, self._bind(macro, element, scope, depth), depth)
        else:
            yield element, scope

    def _bind(self, macro: Element, call: Element, scope: Scope, depth: int) -> Scope:
        inner, blocks = (
            Scope(scope, arguments=scope.arguments),
            list(self.expand(call.children, scope, depth)),
        )
        for name, inherits, default in _PARAMETER.findall(macro.attributes.get("params", "")):
            if name.startswith("*"):
                block, blocks = blocks[:1], blocks[1:]
                if name.startswith("**"):
                    block = [(each, outer) for wrapper, outer in block for each in wrapper.children]
                inner.blocks[name.lstrip("*")] = block
                continue
            text = f"${{{name}}}" if inherits and scope.find(name) else default
            inner.symbols[name] = _settled(Symbol(call.attributes.get(name, text), scope, call))
        return inner


def _unbound(macro: Element, scope: Scope) -> Scope:
    """For a macro that another file calls, with parameters that may not be the defaults."""
    inner = Scope(scope, arguments=scope.arguments)
    call = Element("", {}, Document("", "the file that calls the macro"), 0, 0)
    for name, _, default in _PARAMETER.findall(macro.attributes.get("params", "")):
        symbol = inner.symbols[name] = _settled(Symbol(default or _UNDECIDED, scope, call))
        if symbol.known:
            symbol.known[1].add(name)
    return inner


def _holds(condition: Element, scope: Scope, used: set[str]) -> bool:
    try:
        return truth(scope.text(condition.attributes.get("value", ""), used))
    except Unknown:
        for each in condition.children:  # whatever the branch would define is unknown too
            if each.tag == "xacro:property":
                scope.symbols[each.attributes.get("name", "")] = Symbol(_UNDECIDED, scope)
        raise


def _define(element: Element, scope: Scope) -> None:
    given = element.attributes
    name = scope.text(given.get("name", ""))
    home = {"global": scope.chain()[-1], "parent": scope.outer}.get(given.get("scope", "")) or scope
    if "value" in given:
        symbol = Symbol(given["value"], scope)
        is_lazy = home is scope and given.get("lazy_eval", "true").lower() != "false"
        home.symbols[name] = symbol if is_lazy else _settled(symbol)
    elif "default" not in given:
        home.blocks[name] = [(each, scope) for each in element.children]
    elif not scope.find(name):
        home.symbols[name] = Symbol(given["default"], scope)


def _settled(symbol: Symbol) -> Symbol:
    """Read now, before a property in it can be given another value."""
    with contextlib.suppress(Unknown):
        symbol.read(set())
    return symbol


def _text(element: Element, scope: Scope, attribute: str) -> str:
    try:
        return scope.text(element.attributes.get(attribute, "")).strip().lstrip("/")
    except Unknown:
        return ""


def _read_origin(joint: Joint, element: Element, scope: Scope, names: dict[str, list[str]]) -> None:
    joint.slots = {
        key: [slot for name in each for slot in _slots(element, name, scope, len(each) == 1)]
        for key, each in names.items()
    }
    texts = [" ".join(element.attributes.get(name, "0 0 0") for name in each) for each in names.values()]
    try:
        numbers = np.array([[float(x) for x in scope.text(text, joint.arguments).split()] for text in texts])
        if numbers.shape != (2, 3) or not np.isfinite(numbers).all():
            raise ValueError(texts)
        joint.pose = Pose.from_rpy(*numbers)
    except (Unknown, ValueError):
        joint.pose, joint.why_unknown = None, f"the origin at {element.place} cannot be worked out"


def _slots(element: Element, attribute: str, scope: Scope, may_split: bool) -> list[Slot]:
    """An attribute that only passes on a macro's parameters is decided where the macro is called."""
    text = element.attributes.get(attribute, "")
    names, slots = _ONE_NAME.findall(text), []
    if _ONE_NAME.sub("", text).strip() or len(set(names)) != len(names):
        return [(element, attribute)]
    for name in names if len(names) == 1 or (may_split and len(names) == 3) else ():
        symbol = scope.find(name)
        if symbol is None or symbol.call is None:
            return [(element, attribute)]
        slots += _slots(symbol.call, name, symbol.scope, may_split and len(names) == 1)
    return slots or [(element, attribute)]
