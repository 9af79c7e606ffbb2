"""Reads clouds in text: rows of numbers, with or without a header, as programs and spreadsheets save them."""

import re

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.limits import check_points

_MOST_TITLE_LINES = 30
_NUMBER = re.compile(r"[-+]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]+)?|nan|inf)", re.IGNORECASE)
_AXIS = re.compile(
    r"(?:(?:point|pos|position)[ _.]?)?([xyz])[0-9]?(?:[ _]*[(\[/]?(m|cm|mm)[)\]]?)?"
    r"|points(?:_m_xyz)?[:_]([012])"
)
_METRES = {None: 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}


def text_columns(text: str) -> dict[str, Array]:
    """With no header, the first three columns are x, y and z, and the meaning of the others is not known."""
    check_points(text.count("\n"))
    if re.search(r'"-?[0-9]+,[0-9]+"', text):  # a spreadsheet's decimal commas, between separating ones
        text = re.sub(r'"(-?[0-9]+),([0-9]+)"', r"\1.\2", text)
    lines = text.replace('"', "").replace("\N{MINUS SIGN}", "-").splitlines()
    first = next((i for i, line in enumerate(lines[:_MOST_TITLE_LINES]) if _is_row(line)), None)
    if first is None:
        if any(_is_content(line) and not _axes(_names(line, _separator(line))) for line in lines):
            raise InputError("it has no rows of three or more numbers")
        return dict.fromkeys("xyz", np.zeros(0))
    separator = _separator(lines[first])
    rows = [line for line in lines[first:] if _is_content(line)]
    if separator is None and "," in rows[0]:
        raise InputError("commas could be decimal marks or separators; write 1.5 for 1,5")
    if separator != ",":
        rows = [row.replace(",", ".") for row in rows]
    cells = _cells(rows[0], separator)
    if separator:
        rows = _filled(rows, separator)
    wanted = _wanted(lines[:first], cells, separator)
    # The last number is read too, so that a row that is cut short shows.
    last = max(i for i, cell in enumerate(cells) if _NUMBER.fullmatch(cell))
    used = sorted({last, *(column for column, _ in wanted.values())})
    try:
        table = np.loadtxt(rows, delimiter=separator, usecols=used, ndmin=2)
    except (ValueError, IndexError) as error:
        raise InputError(_bad_row(rows, separator, used)) from error
    columns = {name: scale * table[:, used.index(column)] for name, (column, scale) in wanted.items()}
    return columns | {"z": columns.get("z", np.zeros(len(table)))}


def _filled(rows: list[str], separator: str) -> list[str]:
    """An empty cell is how pandas writes NaN. One cell too many would shift the columns, as 1,200.5 does."""
    most = rows[0].count(separator)
    for number, row in enumerate(rows, 1):
        if row.count(separator) > most and len(_cells(row, separator)) > most + 1:
            raise InputError(f"row {number} of its points has more values than the first: '{row[:60]}'")
    empty = re.compile(f"(?:^|(?<={separator}))(?={separator})")
    return [empty.sub("nan", row) if 2 * separator in separator + row else row for row in rows]


def _is_content(line: str) -> bool:
    return bool(line.strip(" \t,;")) and not line.lstrip().startswith(("#", "//", "%"))


def _separator(line: str) -> str | None:
    """None stands for any blank space."""
    if ";" in line:
        return ";"
    if "\t" in line.strip() and not re.search(r"\S +\S|\t\s|^\t|,\t", line.rstrip()):
        return "\t"
    has_decimal_commas = "." not in line and re.search(r"[0-9],[0-9]", line) and len(line.split()) > 2
    return "," if "," in line and not has_decimal_commas else None


def _cells(line: str, separator: str | None) -> list[str]:
    return [cell.strip() for cell in line.partition("#")[0].strip().rstrip(",;").split(separator)]


def _is_row(line: str) -> bool:
    cells = _cells(line, _separator(line))
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return _is_content(line) and numbers >= 2 and 2 * numbers > len(cells)


def _names(line: str, separator: str | None) -> list[str]:
    line = re.sub(r"\s+(?=[(\[])", "", line.strip(" ").lstrip("#/% ").lower())  # x (m) is one name
    own = separator if separator and separator in line else _separator(line)
    return [each.strip() for each in line.rstrip(",;\t ").split(own)]


def _axes(names: list[str]) -> dict[str, tuple[int, float]]:
    """Each axis's column, and the metres in its unit. Empty unless x and y are there."""
    axes: dict[str, tuple[int, float]] = {}
    for column, name in enumerate(names):
        if found := _AXIS.fullmatch(name):
            axes.setdefault(found[1] or "xyz"[int(found[3])], (column, _METRES[found[2]]))
    return axes if {"x", "y"} <= axes.keys() else {}


def _wanted(titles: list[str], cells: list[str], separator: str | None) -> dict[str, tuple[int, float]]:
    """The columns to read by name, each with its factor."""
    units: list[str] = []
    for title in titles[::-1]:
        names, is_comment = _names(title, separator), not _is_content(title)
        if units and len(units) == len(names):
            names = [
                f"{name} {unit}" if name in "xyz" and unit else name
                for name, unit in zip(names, units, strict=True)
            ]
        elif _is_filler(names):
            units = [each.strip("([-])") for each in names]
            continue
        if (axes := _axes(names)) and len(names) == len(cells):
            taken = {column for column, _ in axes.values()}
            rest = (
                (name, i) for i, name in enumerate(names) if i not in taken and _NUMBER.fullmatch(cells[i])
            )
            return axes | {name: (i, 1.0) for name, i in rest if name and name not in axes}
        if axes and not is_comment:
            raise InputError(f"its header has {len(names)} names, but its first row has {len(cells)} values")
        if len(names) == len(cells) and not is_comment and _separator(title) == separator:
            raise InputError(f"it has no columns x, y and z; its header is '{' '.join(title.split())[:60]}'")
    if len(cells) < 3:
        raise InputError("it has two columns and no header; if they are x and y, add the line: x y")
    return {axis: (column, 1.0) for column, axis in enumerate("xyz")}


def _is_filler(cells: list[str]) -> bool:
    """Of a line below the header that holds units, or a point that has no coordinates."""
    return cells.count("") >= 3 or sum(each.strip("([])") in (*_METRES, "-") for each in cells) >= 3


def _bad_row(rows: list[str], separator: str | None, used: list[int]) -> str:
    for number, row in enumerate(rows, 1):
        cells = _cells(row, separator)
        if not all(column < len(cells) and _NUMBER.fullmatch(cells[column]) for column in used):
            return f"row {number} of its points lacks a number: '{row.strip()[:60]}'"
    return "its rows are not laid out alike"
