"""`fleet` on real Dask clusters, which listen only on this computer."""

import csv
import json
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import pytest
import yaml
from helpers import COMMAND, EYE, assert_right, run

from extrinsic_calib import api
from extrinsic_calib.sim.moving_scenarios import carried_in_a_workshop
from extrinsic_calib.sim.recorder import record

pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


def jobs_file(folder, bag, *jobs):
    defaults = {"command": "calibrate", "method": "sphere", "radius": 0.25, "input": str(bag)}
    listed = [{"name": each} if isinstance(each, str) else each for each in jobs]
    (folder / "jobs.yaml").write_text(yaml.safe_dump({"defaults": defaults, "jobs": listed}))
    return ["fleet", str(folder / "jobs.yaml"), "--out", str(folder / "out")]


def verdicts(folder):
    with (folder / "out/fleet.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["name"]: row["verdict"] for row in csv.DictReader(file)}


def wait_for(find):
    deadline = time.monotonic() + 120
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def job_processes(parent):
    with suppress(psutil.Error):
        return [
            x for x in psutil.Process(parent.pid).children(True) if "job_process" in " ".join(x.cmdline())
        ]


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def start():
    with ExitStack() as stack:

        def started(*words):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
            process = stack.enter_context(subprocess.Popen(list(map(str, words)), **pipes))
            stack.callback(process.kill)
            return process

        yield started


def test_a_bad_bag_fails_its_own_job_and_only_what_changed_is_run_again(workshop_bag, tmp_path):
    (tmp_path / "bad.mcap").write_bytes(b"\x89MCAP0\r\n" + bytes(99))
    shutil.copytree(workshop_bag[0], tmp_path / "bag")
    bad = {"name": "van/tuesday", "input": "bad.mcap"}
    after = {"name": "van/wednesday", "command": "check", "initial": "out/van/tuesday"}
    done = run(*jobs_file(tmp_path, "bag", "van/monday", bad, after))
    assert done.returncode == 3 and done.stderr == "" and "bad.mcap" in done.stdout
    assert verdicts(tmp_path) == {"van/monday": "good", "van/tuesday": "failed", "van/wednesday": "failed"}
    assert_right(api.load(tmp_path / "out/van/monday"), workshop_bag[1], 15, 0.3)
    assert run("solve", tmp_path / "out/van/monday", "--out", tmp_path / "again").returncode == 0
    shutil.rmtree(tmp_path / "bag")
    done = run(*jobs_file(tmp_path, "bag", "van/monday"))
    assert done.returncode == 0 and "1 of 1 jobs were done before" in done.stdout
    done = run(*jobs_file(tmp_path, workshop_bag[0], {"name": "van/monday", "end": 9}))
    assert "[1/1]" in done.stdout and (tmp_path / "out/van/monday/previous/calibration.yaml").is_file()


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_job_is_run_again_and_a_killed_run_resumes(workshop_bag, tmp_path, start, how):
    words = [*jobs_file(tmp_path, workshop_bag[0], *"abc"), "--workers", "1"]
    fleet = start(*COMMAND, *words)
    wait_for(lambda: job_processes(fleet))[0].kill()
    listening = [
        each.laddr.ip for each in psutil.Process(fleet.pid).net_connections() if each.status == "LISTEN"
    ]
    assert set(listening) <= {"127.0.0.1"}
    assert "another fleet run" in run(*words).stderr
    first = wait_for(lambda: list((tmp_path / "out").glob("*/job.json")))[0]
    written, orphan = first.stat().st_mtime_ns, wait_for(lambda: job_processes(fleet))[0]
    fleet.send_signal(how)
    assert "Traceback" not in fleet.communicate()[0] and wait_for(lambda: has_ended(orphan))
    done = run(*words)
    assert done.returncode == 0 and "of 3 jobs were done before" in done.stdout and "[3/3]" in done.stdout
    assert first.stat().st_mtime_ns == written and set(verdicts(tmp_path).values()) == {"good"}


def dask(start, folder, role, *options):
    common = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    module = f"distributed.cli.dask_{role}"
    return start(
        sys.executable, "-m", module, *common, "--scheduler-file", folder / "scheduler.json", *options
    )


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["worker", "scheduler"])
def test_on_a_cluster_that_loses_a_part(workshop_bag, tmp_path, start, victim):
    scheduler = dask(start, tmp_path, "scheduler", "--port", 0)
    options = ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path]
    workers = [dask(start, tmp_path, "worker", *options) for _ in range(2)]
    file = tmp_path / "scheduler.json"
    address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
    fleet = start(*COMMAND, *jobs_file(tmp_path, workshop_bag[0], *"abcd"), "--scheduler", address)
    busy = wait_for(lambda: [each for each in workers if job_processes(each)])[0]
    (busy if victim == "worker" else scheduler).kill()
    said = fleet.communicate(timeout=200)[0]
    if victim == "worker":
        assert fleet.returncode == 0 and verdicts(tmp_path) == dict.fromkeys("abcd", "good"), said
    else:
        assert fleet.returncode == 2 and "the scheduler was lost" in said and "Traceback" not in said, said
        assert set(verdicts(tmp_path).values()) == {"not run"}


@pytest.mark.slow
def test_a_scheduler_that_is_not_there_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as closed:
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
    done = run(*jobs_file(tmp_path, "bag", "a"), "--scheduler", address)
    assert done.returncode == 2 and f"cannot reach the scheduler at {address}" in done.stderr


@pytest.mark.slow
def test_a_check_waits_for_its_calibration(tmp_path):
    record(scenario := carried_in_a_workshop(0, 10), tmp_path / "bag")
    truth, eye = scenario.truth, scenario.truth.sensors[EYE]
    turned = api.SensorResult("good", eye.pose @ api.Pose.from_rpy([0, 0, 0], [0, 0.02, 0]))
    api.save(api.Calibration(truth.reference, {EYE: turned}), tmp_path / "turned.yaml")
    checks = (
        {"name": x, "command": "check", "initial": y} for x, y in (("b", "out/a"), ("c", "turned.yaml"))
    )
    assert run(*jobs_file(tmp_path, "bag", {"name": "a", "method": "motion"}, *checks)).returncode == 3
    assert verdicts(tmp_path) == {"a": "good", "b": "right", "c": "wrong"}
    assert f"{EYE}: wrong" in (tmp_path / "out/c/check.txt").read_text()
