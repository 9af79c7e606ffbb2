"""Runs `fleet` with its scheduler and each worker in a network namespace of its own, over TLS.

First it times the jobs as plain commands, and then through one worker, which gives the overhead of a job.
Then it runs them on two workers and kills one in the middle of a job. Last, it times the summaries of a large
fleet. Needs root, iproute2 and openssl. The namespaces are joined only to each other, so no packet leaves the
computer.

    python benchmarks/fleet.py BAG method=sphere radius=0.25
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import psutil
import yaml
from running import COMMAND, ip

from extrinsic_calib.fleet.jobs import read_jobs
from extrinsic_calib.fleet.outcome import read_outcome
from extrinsic_calib.fleet.page import fleet_html
from extrinsic_calib.fleet.table import fleet_csv

HUB, DESK, *WORKERS = (f"fleet-{name}-{os.getpid()}" for name in ("hub", "desk", "one", "two"))
ADDRESS, JOBS = "tls://192.0.2.1:8786", 6
VEHICLES, DAYS = 1000, 30


def network(cleanup):
    for namespace in (HUB, DESK, *WORKERS):
        ip(f"netns add {namespace}")
        cleanup.callback(ip, f"netns delete {namespace}")
        ip(f"-n {namespace} link set lo up")
    for words in ("link add hub type bridge", "addr add 192.0.2.1/24 dev hub", "link set hub up"):
        ip(f"-n {HUB} {words}")
    for host, namespace in enumerate((DESK, *WORKERS), 2):
        ip(f"link add wire netns {namespace} type veth peer name port{host} netns {HUB}")
        ip(f"-n {HUB} link set port{host} master hub up")
        ip(f"-n {namespace} addr add 192.0.2.{host}/24 dev wire")
        ip(f"-n {namespace} link set wire up")


def with_tls(scratch):
    """The environment that gives every part one self-signed certificate, as docs/fleet.md describes."""
    key, certificate = scratch / "key.pem", scratch / "certificate.pem"
    words = f"openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=fleet -keyout {key} -out {certificate}"
    subprocess.run(words.split(), check=True, capture_output=True)
    parts = {each: {"key": str(key), "cert": str(certificate)} for each in ("scheduler", "worker", "client")}
    comm = {"require-encryption": True, "tls": {"ca-file": str(certificate), **parts}}
    (scratch / "dask.yaml").write_text(yaml.safe_dump({"distributed": {"comm": comm}}))
    return {**os.environ, "DASK_CONFIG": str(scratch / "dask.yaml")}


def received():
    return int(
        subprocess.check_output(f"ip netns exec {DESK} cat /sys/class/net/wire/statistics/rx_bytes".split())
    )


def summaries(jobs, outcome):
    sensors = {f"sensor{n}": next(iter(outcome.sensors.values())) for n in range(5)}
    days = [replace(outcome, sensors=sensors, date=1.8e9 + 86400 * day) for day in range(DAYS)]
    many = [
        replace(jobs[0], name=f"{n}/{day}", vehicle=str(n)) for n in range(VEHICLES) for day in range(DAYS)
    ]
    outcomes, started = {job.name: days[n % DAYS] for n, job in enumerate(many)}, time.monotonic()
    sizes = [len(each(many, outcomes)) / 1e6 for each in (fleet_csv, fleet_html)]
    print(
        f"{VEHICLES} vehicles of 5 sensors, for {DAYS} days: {time.monotonic() - started:.0f} s to write",
        end=" ",
    )
    print("a table of {:.0f} MB and a page of {:.0f} MB.".format(*sizes))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("bag", type=Path)
    parser.add_argument("settings", nargs="+", metavar="NAME=VALUE")
    arguments = parser.parse_args()
    bag, settings = arguments.bag.absolute(), dict(each.split("=") for each in arguments.settings)
    with ExitStack() as cleanup:
        scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        network(cleanup)
        environment, listed = with_tls(scratch), [{"name": f"van{n}"} for n in range(JOBS)]
        defaults = {"command": "calibrate", "input": str(bag), **settings}
        (scratch / "jobs.yaml").write_text(yaml.safe_dump({"defaults": defaults, "jobs": listed}))

        def inside(namespace, *words, **options):
            process = subprocess.Popen(
                ["ip", "netns", "exec", namespace, *map(str, words)], env=environment, **options
            )
            cleanup.callback(process.kill)
            return process

        def dask(namespace, role, *options):
            words = sys.executable, "-m", f"distributed.cli.dask_{role}", "--no-dashboard", *options
            return inside(namespace, *words, stderr=subprocess.DEVNULL)

        def worker(namespace):
            return dask(
                namespace, "worker", ADDRESS, "--nthreads", 1, "--no-nanny", "--local-directory", scratch
            )

        def fleet(out):
            return inside(
                DESK, *COMMAND, "fleet", scratch / "jobs.yaml", "--out", scratch / out, "--scheduler", ADDRESS
            )

        dask(HUB, "scheduler", "--protocol", "tls", "--host", "192.0.2.1", "--port", 8786)
        first, flags = worker(WORKERS[0]), [f"--{name}={value}" for name, value in settings.items()]
        one_core = ["taskset", "--cpu-list", "0", *COMMAND, "calibrate", bag, *flags, "--out"]
        subprocess.run([*one_core, scratch / "warm"], capture_output=True, check=False)
        started = time.monotonic()
        for each in listed:
            subprocess.run([*one_core, scratch / each["name"]], capture_output=True, check=False)
        plain, before, started = (time.monotonic() - started) / JOBS, received(), time.monotonic()
        fleet("timed").wait()
        through, sent = (time.monotonic() - started) / JOBS, (received() - before) / JOBS
        size = sum(each.stat().st_size for each in [bag, *bag.rglob("*")] if each.is_file())
        print(
            f"\nA job takes {plain:.2f} s as a command on one core, and {through:.2f} s through Dask:",
            end=" ",
        )
        print(f"{through / plain:.2f} times. {sent / 1e6:.1f} MB travel, for a bag of {size / 1e6:.0f} MB.\n")

        worker(WORKERS[1])
        running = fleet("killed")
        while not psutil.Process(first.pid).children():
            time.sleep(0.1)
        time.sleep(plain / 2)
        first.kill()
        print("One of two workers was killed in the middle of a job.", flush=True)
        status, jobs = running.wait(), read_jobs(scratch / "jobs.yaml", scratch / "killed")
        same = {(Path(each.settings.out) / "calibration.yaml").read_bytes() for each in jobs}
        print(f"The status was {status}, and the {JOBS} jobs gave {len(same)} distinct result.\n")
        summaries(jobs, read_outcome(Path(jobs[0].settings.out)))


if __name__ == "__main__":
    main()
