"""Work on a second core, for jobs that spend their time in NumPy, SciPy and OpenCV."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


def side_by_side(work: Callable[[Job], Result], jobs: Iterable[Job]) -> list[Result]:
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(work, jobs))
