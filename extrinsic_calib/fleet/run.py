"""Hands the jobs to Dask, and stores each result as it comes."""

import fcntl
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path, PurePosixPath
from typing import Any

from extrinsic_calib import __version__
from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.fleet.cluster import connected, dask_library
from extrinsic_calib.fleet.jobs import PAGE, TABLE, Job
from extrinsic_calib.fleet.outcome import OUTCOME, Outcome, read_outcome
from extrinsic_calib.fleet.page import fleet_html
from extrinsic_calib.fleet.table import fleet_csv
from extrinsic_calib.fleet.task import Killed, run_task
from extrinsic_calib.io.files.calibration import calibration_file
from extrinsic_calib.io.files.digest import files_digest
from extrinsic_calib.io.files.text import read_small_text, write_atomically
from extrinsic_calib.report import output

_RETRIES = 2
_REFRESH, _MOST_OF_THE_TIME = 30.0, 0.05  # seconds between two writings of the page, and their share at most


def run_fleet(
    jobs: Sequence[Job], out: Path, scheduler: str, workers: int, say: Callable[[str], None]
) -> dict[str, Outcome]:
    """Every job's outcome, by name. The table and the page are written even if the run is interrupted."""
    dask_library()
    with _locked(out):
        outcomes = _done_before(jobs)
        if outcomes:
            say(f"{len(outcomes)} of {len(jobs)} jobs were done before.")
        try:
            if waiting := [each for each in jobs if each.name not in outcomes]:
                with connected(scheduler, workers) as client:
                    due = time.monotonic() + _REFRESH
                    for job, outcome in _as_finished(client, waiting, say):
                        outcomes[job.name] = outcome
                        say(f"[{len(outcomes)}/{len(jobs)}] {job.name}: {_in_a_line(outcome)}")
                        if (now := time.monotonic()) > due:
                            _write_summaries(jobs, outcomes, out)
                            due = now + max(_REFRESH, (time.monotonic() - now) / _MOST_OF_THE_TIME)
        finally:
            _write_summaries(jobs, outcomes, out)
    return outcomes


def _done_before(jobs: Sequence[Job]) -> dict[str, Outcome]:
    """A job is done if it asks for the same, of the same bag. One whose bag has been cleared away is too."""
    done = {}
    for job in jobs:
        outcome = read_outcome(Path(job.settings.out))
        is_same = outcome and outcome.job == job.digest and (not job.after or job.after in done)
        if outcome and is_same and files_digest(map(Path, job.inputs)) in ("", outcome.inputs):
            done[job.name] = outcome
    return done


def _as_finished(
    client: Any, jobs: Sequence[Job], say: Callable[[str], None]
) -> Iterator[tuple[Job, Outcome]]:
    running, finished = dict[Any, Job](), dask_library().as_completed(loop=client.loop)
    followers: dict[str, list[Job]] = {each.name: [] for each in jobs}

    def submit(job: Job) -> None:
        future = client.submit(run_task, _request(job), pure=False, retries=_RETRIES)
        running[future] = job
        finished.add(future)

    def ended(job: Job, outcome: Outcome) -> Iterator[tuple[Job, Outcome]]:
        yield job, outcome
        for each in followers[job.name]:
            if outcome.error:
                yield from ended(
                    each, Outcome(error=f"its initial calibration is that of {job.name}, which failed")
                )
            else:
                submit(each)

    for job in jobs:
        if job.after in followers:
            followers[job.after].append(job)
        else:
            submit(job)
    if not client.nthreads():
        say("The scheduler has no workers yet. The jobs wait for one.")
    for future in finished:
        job, result = running.pop(future), _result(future)
        future.release()
        yield from ended(job, Outcome(error=result) if isinstance(result, str) else _stored(job, result))


def _request(job: Job) -> dict[str, Any]:
    """An initial calibration that can be read here goes with it, since the workers may not see --out."""
    initial = ""
    if job.settings.initial:
        with suppress(InputError):
            initial = read_small_text(calibration_file(Path(job.settings.initial)))
    settings = asdict(job.settings)
    return {
        "version": __version__,
        "command": job.command,
        "inputs": job.inputs,
        "settings": settings,
        "initial": initial,
    }


def _result(future: Any) -> dict[str, bytes] | str:
    if future.cancelled():
        raise InputError("the scheduler was lost; start it again and repeat the command, which will resume")
    try:
        result: dict[str, bytes] | str = future.result()
    except dask_library().KilledWorker:
        return "every worker that ran it died"
    except Killed as error:
        return str(error)
    except Exception as error:  # whatever a worker raises is the fault of this job alone
        return f"{type(error).__name__}: {first_line(error)}"
    return result


def _stored(job: Job, files: Mapping[str, bytes]) -> Outcome:
    """The outcome is written last, so a job with one is whole."""
    folder, outcome = Path(job.settings.out), replace(Outcome.from_json(files[OUTCOME]), job=job.digest)
    if any(name.startswith("/") or ".." in PurePosixPath(name).parts for name in files):
        return Outcome(error="the worker sent a file that is not of a result")
    with suppress(OSError):
        (folder / OUTCOME).unlink()
    output.replace_result(folder, {name: data for name, data in files.items() if name != OUTCOME})
    write_atomically(folder / OUTCOME, outcome.as_json())
    return outcome


def _in_a_line(outcome: Outcome) -> str:
    verdicts = ", ".join(f"{frame} {each.verdict}" for frame, each in outcome.sensors.items())
    return f"failed: {outcome.error}" if outcome.error else verdicts


def _write_summaries(jobs: Sequence[Job], outcomes: Mapping[str, Outcome], out: Path) -> None:
    write_atomically(out / TABLE, fleet_csv(jobs, outcomes))
    write_atomically(out / PAGE, fleet_html(jobs, outcomes).encode())


@contextmanager
def _locked(out: Path) -> Iterator[None]:
    output.check_writable(out)
    out.mkdir(parents=True, exist_ok=True)
    with (out / ".lock").open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(f"another fleet run is writing to {out}") from error
        except OSError:  # some network file systems have no locks
            pass
        yield
