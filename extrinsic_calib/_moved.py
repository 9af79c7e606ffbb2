"""Keeps importable, under their old paths, the modules that a released manual named."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = "extrinsic_calib."
MOVED = {
    "methods.pattern": "perception.checkerboard",
    "methods.planar": "estimation.planar",
    "settings": "model.settings",
    "methods.judging": "estimation.assessment",
    "methods.pattern.detector": "perception.checkerboard.detector",
    "methods.pattern.joint": "estimation.checkerboard.bundle_adjustment",
    "methods.planar.track": "estimation.planar.track",
    "methods.planar.views": "estimation.planar.views",
    "methods.planar.terms": "estimation.planar.terms",
    "methods.planar.scan_segments": "perception.planes.scan_segments",
    "methods.corner.line_search": "perception.lines.image_search",
    "methods.corner.line_fit": "perception.lines.image_fit",
    "methods.corner.sightings": "methods.corner.detections",
    "methods.corner.start": "methods.corner.initialisation",
    "methods.corner.joint": "methods.corner.bundle_adjustment",
    "methods.sphere.sightings": "methods.sphere.detections",
    "methods.sphere.start": "methods.sphere.initialisation",
    "methods.sphere.joint": "methods.sphere.bundle_adjustment",
    "methods.wall.cloud_planes": "perception.planes.cloud_planes",
    "methods.wall.start": "methods.wall.initialisation",
    "methods.wall.survey": "methods.wall.plane_map",
    "methods.board.start": "methods.board.initialisation",
}


class MovedModules:
    """A finder and loader for `sys.meta_path`. The old path gives the very module that the new one does."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new = MOVED[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = importlib.import_module(_PREFIX + new)
