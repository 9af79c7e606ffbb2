"""A board as a PDF that prints to scale."""

import io

import numpy as np
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.checkerboard import CircleGrid, Pattern
from extrinsic_calib.perception.checkerboard.artwork import cells

# In millimetres, the longer side first.
_PAPERS = {
    "A4": (297, 210),
    "A3": (420, 297),
    "A2": (594, 420),
    "A1": (841, 594),
    "A0": (1189, 841),
    "letter": (279.4, 215.9),
    "tabloid": (431.8, 279.4),
}
_LEAST_MARGIN, _MARGIN = 0.4, 0.75  # squares
_LARGEST_PAGE = 5080  # millimetres that a PDF's page may measure


def board_pdf(pattern: Pattern, paper: str = "") -> tuple[bytes, str]:
    """The file, and its page's size in words. With no `paper`, the page is cut to fit."""
    square, size = 1000 * pattern.square, 2000 * pattern.half
    page = size + 2 * max(_MARGIN * square, 12)
    if paper:
        known = {name.lower(): each for name, each in _PAPERS.items()}
        if paper.lower() not in known:
            raise InputError(f"unknown paper '{paper}'; {suggestion(paper, _PAPERS)}")
        page = np.array(known[paper.lower()], float)
        largest = int(np.min(page / (size / square + 2 * _LEAST_MARGIN)))
        if square > largest:
            raise InputError(
                f"this board does not fit on {paper}; the largest --square that does is {largest / 1000:g}"
            )
    if page.max() > _LARGEST_PAGE:
        raise InputError(f"the board would be {page.max() / 1000:.1f} m long; is --square in metres?")
    file = io.BytesIO()
    canvas = Canvas(file, (page[0] * mm, page[1] * mm), invariant=True, pageCompression=0)
    canvas.setViewerPreference("PrintScaling", "None")
    canvas.scale(mm, mm)
    _draw(canvas, pattern, page / 2)
    what, span = "squares", size
    if isinstance(pattern, CircleGrid):
        what, span = "centres", 1000 * np.ptp(pattern.corners, axis=0)
    canvas.setFont("Helvetica", min(3.5, size[0] / 70))
    canvas.setFillGray(0.5)
    canvas.drawString(
        (page[0] - size[0]) / 2,
        min(6, (page[1] - size[1]) / 8),
        f"{pattern.flags}    The {what} must span {span[0]:g} x {span[1]:g} mm.",
    )
    canvas.setTitle(f"extrinsic-calib {pattern.flags}")
    canvas.save()
    return file.getvalue(), f"{page[0]:g} x {page[1]:g} mm"


def _draw(canvas: Canvas, pattern: Pattern, middle: Array) -> None:
    """In millimetres, and as one path, so that no hairline shows between neighbours."""
    path, square = canvas.beginPath(), 1000 * pattern.square
    if isinstance(pattern, CircleGrid):
        for centre in middle + square * pattern.in_squares * (1, -1):
            canvas.circle(centre[0], centre[1], square * pattern.radius, stroke=0, fill=1)
        return
    black, across, down = cells(pattern)
    x, y = middle[0] + square * across, middle[1] - square * down
    for row, line in enumerate(black):
        for start, stop in np.flatnonzero(np.diff(line, prepend=False, append=False)).reshape(-1, 2):
            path.rect(x[start], y[row + 1], x[stop] - x[start], y[row] - y[row + 1])
    canvas.drawPath(path, stroke=0, fill=1)
