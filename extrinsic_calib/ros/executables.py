"""The entry points that `ros2 run` and the launch files start."""

from functools import partial

from extrinsic_calib.program import as_program, load


def start(module: str) -> int:
    return as_program(lambda: int(load(f"ros.{module}:main")()))


detector = partial(start, "detector")
solver = partial(start, "solver")
monitor = partial(start, "monitor")
overlay = partial(start, "overlay")
web = partial(start, "web")
publisher = partial(start, "publisher")
supervisor = partial(start, "supervisor")
