"""The `inspect` command."""

import argparse
import shlex
from pathlib import Path

from tqdm import tqdm

from extrinsic_calib.cli.main import given_settings
from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.io.files.text import write_atomically
from extrinsic_calib.pipeline.inspection.summary import inspect_recording
from extrinsic_calib.pipeline.inspection.text import inspection_text, starting_rig_file
from extrinsic_calib.program import GOOD


def inspect(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.config, given_settings(arguments))
    path: Path = arguments.rig_file or Path("rig.yaml")
    if arguments.rig_file and path.exists():
        raise InputError(f"{path} exists already; choose another --rig-file")
    with tqdm(desc="reading", unit=" frames", leave=False, disable=None) as bar:
        inspection = inspect_recording(arguments.input, settings, bar.update)
    print(inspection_text(inspection), end="\n\n")
    if path.exists():
        print(f"{path} exists, and is left as it is; --rig-file FILE writes a new one.")
        return GOOD
    write_atomically(path, starting_rig_file(inspection).encode())
    command = ["extrinsic-calib", "calibrate", *map(str, arguments.input), "--config", str(path)]
    print(
        f"Wrote {path}. Choose the method and fill in the target's size there; then:\n  {shlex.join(command)}"
    )
    return GOOD
