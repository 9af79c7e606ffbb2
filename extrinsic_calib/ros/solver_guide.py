"""The solver's progress, and the service that drops its views."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import SetParametersAtomically

from extrinsic_calib.errors import InputError
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.model.views import NamedView
from extrinsic_calib.pipeline.view_choice import ViewChoice
from extrinsic_calib.report.live.progress import Progress, Step
from extrinsic_calib.report.live.sections import pose_rows, view_rows
from extrinsic_calib.report.live.steps import cards_of, first_step, progress_of
from extrinsic_calib.ros.guide import Guide
from extrinsic_calib.ros.runtime import Process

USE_VIEW = "use_view"
_PAUSED, _DISCARDED = Step("Paused", "pause", "idle"), Step("Discarded", "pause", "idle")
_SAVED = Step("Saved", "done", "good")


class SolverGuide:
    """`solve_again` is called before a view is dropped or restored. It raises InputError to refuse that."""

    def __init__(
        self,
        running: Process,
        settings: Settings,
        method: Method,
        resumes: bool,
        solve_again: Callable[[], None],
    ) -> None:
        self.views = ViewChoice(method, Path(settings.out), resumes)
        self._guide, self._settings, self._method = Guide(running), settings, method
        self._solve_again = solve_again
        self._outcome: Calibration | str = ""
        self._listed: Sequence[NamedView] = ()  # they outlast a solve that fails, so that one can be restored
        self._progress = Progress(first_step(settings), share=0.0)
        self._sections: dict[str, Any] = {}
        self._saved, self.is_discarded = "", False
        # ROS has no standard service for a name and a flag but this one.
        running.node.create_service(SetParametersAtomically, USE_VIEW, self._on_use_view)

    def saved(self, calibration: Calibration) -> None:
        self._saved = time.strftime("%H:%M:%S") if calibration.is_good else ""

    def reset(self) -> None:
        self.views.clear()
        self._listed, self._sections, self._saved, self.is_discarded = (), {}, "", False

    def report(self, outcome: Calibration | str, earlier: FrameTree, is_paused: bool, is_final: bool) -> None:
        """`outcome` is the last solve's, or why it failed. `earlier` has the poses from before."""
        if outcome is not self._outcome:
            self._adopt(outcome, earlier)
        progress, out = self._progress, self._settings.out
        if is_final:
            progress = replace(progress, step=_SAVED, detail=f"The result in {out} is final until a reset.")
        elif self.is_discarded:
            detail = "Nothing more will be saved. Resume starts afresh."
            progress = replace(progress, step=_DISCARDED, detail=detail)
        elif self._saved and progress.share == 1:
            detail = f"Saved at {self._saved}. Save or Ctrl-C keeps anything newer."
            progress = replace(progress, step=_SAVED, detail=detail)
        elif is_paused:
            progress = replace(progress, step=_PAUSED, detail="What the sensors see is not being kept.")
        actions = ["save", "resume" if is_paused else "pause", "reset", "discard"]
        self._guide.show(progress, self._sections | {"actions": ["reset"] if is_final else actions})
        if not isinstance(outcome, str):
            self._guide.plot(outcome)

    def _adopt(self, outcome: Calibration | str, earlier: FrameTree) -> None:
        self._outcome, settings = outcome, self._settings
        if isinstance(outcome, str):
            self._progress = Progress(first_step(settings), f"No result yet: {outcome}.", 0.0)
            self._sections = {"views": self._sections.get("views", [])}
            return
        self._progress, self._listed = progress_of(outcome, settings), outcome.report_data.views
        self._sections = {
            "cards": cards_of(outcome, settings),
            "views": view_rows(outcome, self._method.view_span is not None),
            "poses": pose_rows(outcome, earlier),
        }

    def _on_use_view(self, request: Any, response: Any) -> Any:
        try:
            if [each.value.type for each in request.parameters] != [ParameterType.PARAMETER_BOOL]:
                raise InputError("give one view's key as the name, and whether to use it as a bool")
            self._solve_again()
            view = request.parameters[0]
            response.result.reason = self.views.choose(self._listed, view.name, view.value.bool_value)
            response.result.successful, self._saved = True, ""
        except InputError as error:
            response.result.reason = str(error)
        return response
