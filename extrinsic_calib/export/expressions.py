"""Xacro's ${...} and $(...), worked out without running any code: arithmetic, logic and text."""

from __future__ import annotations

import ast
import contextlib
import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from extrinsic_calib.export.xml_text import Element

_PART = re.compile(r"\$(\$+[{(])|\$\{([^}]*)\}|\$\(([^)]*)\)")
_LONGEST = 10_000
_FUNCTIONS = ("radians", "degrees", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sqrt", "fabs")
_BUILT_IN: dict[str, Any] = {name: getattr(math, name) for name in ("pi", "tau", *_FUNCTIONS)}
_BUILT_IN |= {"abs": abs, "min": min, "max": max, "float": float, "int": int, "str": str}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: lambda a, b: a * b if isinstance(a, int) and isinstance(b, int) else float(a) * float(b),
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class Unknown(Exception):
    """Text whose value cannot be told from the files at hand."""


@dataclass(eq=False)
class Symbol:
    """Text, and the scope in which to read it. A macro's parameter knows the call that could give it."""

    text: str
    scope: Scope
    call: Element | None = None
    known: tuple[str, set[str]] | None = None  # the value, and the xacro args behind it

    def read(self, used: set[str]) -> str:
        if self.known is None:
            behind: set[str] = set()
            self.known = self.scope.text(self.text, behind), behind
        used |= self.known[1]
        return self.known[0]


@dataclass(eq=False)
class Scope:
    """The properties, parameters and blocks of one xacro scope, and the scope around it."""

    outer: Scope | None = None
    symbols: dict[str, Symbol] = field(default_factory=dict)
    blocks: dict[str, list[tuple[Element, Scope]]] = field(default_factory=dict)
    arguments: dict[str, Symbol] = field(default_factory=dict)  # one table, shared by all scopes

    def chain(self) -> list[Scope]:
        return [self, *(self.outer.chain() if self.outer else ())]

    def find(self, name: str) -> Symbol | None:
        return next((each.symbols[name] for each in self.chain() if name in each.symbols), None)

    def text(self, text: str, used: set[str] | None = None) -> str:
        """`used` gains the xacro args whose defaults were taken."""
        try:
            return self._text(text, set() if used is None else used)
        except (
            ArithmeticError,
            LookupError,
            MemoryError,
            RecursionError,
            SyntaxError,
            TypeError,
            ValueError,
        ):
            raise Unknown(text) from None

    def _text(self, text: str, used: set[str]) -> str:
        def part(found: re.Match[str]) -> str:
            if found[1]:
                return found[1]
            if found[2] is not None:
                return str(
                    self._evaluate(ast.parse(self._text(found[2], used).strip(), mode="eval").body, used)
                )
            verb, _, name = self._text(found[3], used).partition(" ")
            if verb == "arg":
                used.add(name.strip())
                return self.arguments[name.strip()].read(used)
            if verb in ("find", "find-pkg-share"):
                return f"package://{name.strip()}"
            raise LookupError(verb)

        return str(_bounded(_PART.sub(part, text)))

    def _evaluate(self, node: ast.expr, used: set[str]) -> Any:
        def of(each: ast.expr) -> Any:
            return _bounded(self._evaluate(each, used))

        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                symbol = self.find(name)
                return _literal(symbol.read(used)) if symbol else _BUILT_IN[name]
            case ast.Attribute(ast.Name("math" | "python"), name):
                return _BUILT_IN[name]
            case ast.Call(function, arguments, []):
                return of(function)(*map(of, arguments))
            case ast.BinOp(left, sign, right):
                return _OPERATORS[type(sign)](of(left), of(right))
            case ast.Compare(left, [comparison], [right]):
                return _OPERATORS[type(comparison)](of(left), of(right))
            case ast.UnaryOp(prefix, operand):
                return _OPERATORS[type(prefix)](of(operand))
            case ast.BoolOp(logic, operands):
                for found in map(of, operands):
                    if bool(found) == isinstance(logic, ast.Or):
                        break
                return found
            case ast.IfExp(test, yes, no):
                return of(yes if of(test) else no)
        raise TypeError(node)


def truth(text: str) -> bool:
    value = _literal(text)
    if isinstance(value, str):
        raise Unknown(text)
    return bool(value)


def _literal(text: str) -> Any:
    if len(text) > 1 and text[0] == text[-1] == "'":
        return text[1:-1]
    for kind in (int, float) if "_" not in text else ():
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"true": True, "True": True, "false": False, "False": False}.get(text, text)


def _bounded(value: Any) -> Any:
    """Refuses a huge value: properties that each double the one before would fill the memory."""
    if len(value) > _LONGEST if isinstance(value, str) else isinstance(value, int) and abs(value) > 1 << 64:
        raise OverflowError
    return value
