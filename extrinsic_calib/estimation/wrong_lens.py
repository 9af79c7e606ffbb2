"""Names a lens that is too far from its intrinsics for the fit to reach, by solving again through others.

The two usual mistakes are a fisheye whose coefficients are labelled plumb_bob, and an undistorted image that
comes with the raw intrinsics.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from extrinsic_calib.estimation.assessment import FEWEST_PLACES, Diagnostics
from extrinsic_calib.estimation.camera_errors import CameraErrors, describe_distortion
from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry.camera import COEFFICIENTS, Camera
from extrinsic_calib.geometry.lens_errors import pixels_apart
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.observation import ObservationSet

# For a failure that no other lens cures, since a wrong one can also defeat the detector.
CHECK_THE_LENS = "a fisheye needs the equidistant model, and an undistorted image needs --rectified"
_DISTINCT = 0.005  # of the image's width, by which another lens must differ to be worth a try
_FEW_PLACES = 12  # with fewer, a weak result may rest on the middle of the image alone
_CLEARLY_MORE = 1.3  # times the views, that the other lens must explain


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solve, with the sensors that its checks doubt, and the cameras whose lens its fit has named."""

    calibration: Calibration
    doubted: set[str] = field(default_factory=set)
    named: set[str] = field(default_factory=set)

    @classmethod
    def of(
        cls,
        calibration: Calibration,
        fit: Estimate,
        diagnostics: Mapping[str, Diagnostics],
        errors: Mapping[str, CameraErrors | RangeErrors],
    ) -> "Attempt":
        named = {f for f, each in errors.items() if isinstance(each, CameraErrors) and each.wrong_model(fit)}
        return cls(calibration, {frame for frame, each in diagnostics.items() if each.doubts("")}, named)

    @property
    def troubled(self) -> set[str]:
        """The sensors whose result is poor in a way that a wrong lens would explain."""
        poor = {frame: each for frame, each in self.calibration.sensors.items() if each.verdict != "good"}
        return self.doubted | {f for f, each in poor.items() if each.coverage.get("places", 0) < _FEW_PLACES}

    def gains_on(self, other: "Attempt") -> set[str]:
        """The sensors with enough places here, and clearly more views; or more at all, if that ends doubt."""
        factor = 1.0 if other.doubted and not self.doubted else _CLEARLY_MORE
        return {
            frame
            for frame, each in self.calibration.sensors.items()
            if each.coverage.get("places", 0) >= FEWEST_PLACES
            and each.views > factor * other.calibration.sensors[frame].views
        }


def with_wrong_lenses_named(
    observed: ObservationSet,
    attempt: Callable[[ObservationSet], Attempt],
    through: Callable[[ObservationSet, str, Camera], ObservationSet],
) -> Calibration:
    """The first attempt's result, in which a sensor that another lens would help says so first.

    `through` gives the observations as if a camera had had that lens.
    """
    first = attempt(observed)
    results, troubled = dict(first.calibration.sensors), first.troubled
    cameras = {frame: each.camera for frame, each in observed.sensors.items() if each.camera}
    suspects = (cameras.keys() & troubled or cameras.keys()) - first.named if troubled else set()
    for frame in sorted(suspects):
        if sum(len(each.table) > 0 for each in observed.of(frame)) <= results[frame].views:
            continue  # no lens could explain more
        others = {lens: attempt(through(observed, frame, lens)) for lens in _other_lenses(cameras[frame])}
        better = [lens for lens, each in others.items() if frame in each.gains_on(first) - each.named]
        if better:
            lens = max(better, key=lambda each: others[each].calibration.sensors[frame].views)
            looks = describe_distortion(cameras[frame], lens)
            sentence = f"The lens of {frame} does not fit its intrinsics: {looks}."
            for name in others[lens].gains_on(first) - {first.calibration.reference}:
                results[name] = results[name].doubted(sentence, *results[name].advice)
    return replace(first.calibration, sensors=results)


def with_lens(observed: ObservationSet, frame: str, lens: Camera) -> ObservationSet:
    """All that changes where the observations hold pixels."""
    return replace(
        observed, sensors=observed.sensors | {frame: replace(observed.sensors[frame], camera=lens)}
    )


def _other_lenses(camera: Camera) -> list[Camera]:
    fisheye = replace(
        camera, model="equidistant", distortion=camera.distortion[: COEFFICIENTS["equidistant"]]
    )
    lenses = replace(camera, model="plumb_bob", distortion=()), fisheye
    return [each for each in lenses if pixels_apart(each, camera) > _DISTINCT * camera.width]
