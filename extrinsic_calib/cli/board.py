"""The `board` command."""

import argparse
from dataclasses import replace

from extrinsic_calib.cli.main import given_settings
from extrinsic_calib.errors import InputError
from extrinsic_calib.export.board_pdf import board_pdf
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.io.files.text import write_atomically
from extrinsic_calib.methods import method_for
from extrinsic_calib.perception.checkerboard.layout import pattern_of
from extrinsic_calib.program import GOOD


def write_board(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.config, given_settings(arguments))
    method_for(replace(settings, method="board"))
    if arguments.file.suffix.lower() != ".pdf":
        raise InputError(f"{arguments.file} must end in .pdf")
    content, size = board_pdf(pattern_of(settings), arguments.paper)
    write_atomically(arguments.file, content)
    print(
        f"Wrote {arguments.file}, a page of {size}. "
        "Print it at 100 %, mount it flat, and measure the squares."
    )
    return GOOD
