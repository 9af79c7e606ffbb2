"""Fault isolation: says which sensors moved, from which pairs of them have."""

from collections.abc import Collection


def faulty_sensors(
    moved: Collection[tuple[str, str]], steady: Collection[tuple[str, str]], reference: str
) -> list[str]:
    """The fewest sensors that explain the moved pairs, each a sensor and its host, by greedy set cover.

    A sensor in a steady pair is cleared. Where nothing decides, the reference is taken to have stayed.
    """
    cleared, left, blamed = {frame for pair in steady for frame in pair}, list(moved), []

    def suspicion(frame: str) -> tuple[bool, int, bool, bool]:
        is_hosted = any(frame == pair[0] for pair in left)
        return frame not in cleared, sum(frame in pair for pair in left), frame != reference, is_hosted

    while left:
        blamed.append(max(sorted({frame for pair in left for frame in pair}), key=suspicion))
        left = [pair for pair in left if blamed[-1] not in pair]
    return blamed
