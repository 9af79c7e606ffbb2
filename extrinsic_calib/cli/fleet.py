"""`extrinsic-calib fleet`."""

import argparse

from extrinsic_calib.cli.calibrate import cores
from extrinsic_calib.errors import InputError, printable
from extrinsic_calib.fleet.jobs import PAGE, TABLE, read_jobs
from extrinsic_calib.fleet.run import run_fleet
from extrinsic_calib.fleet.vehicles import vehicles_of
from extrinsic_calib.program import exit_status


def fleet(arguments: argparse.Namespace) -> int:
    if arguments.workers is not None and (arguments.workers < 1 or arguments.scheduler):
        raise InputError("--workers is at least 1, and is for the local cluster; a scheduler has its own")
    jobs, out = read_jobs(arguments.jobs, arguments.out), arguments.out
    outcomes = run_fleet(
        jobs,
        out,
        arguments.scheduler,
        arguments.workers or cores(),
        lambda x: print(printable(x), flush=True),
    )
    vehicles = vehicles_of(jobs, outcomes)
    needy = sum(bool(each.reasons) for each in vehicles)
    print(f"\nVehicles that need attention: {needy} of {len(vehicles)}")
    print(f"Page:  {out / PAGE}\nTable: {out / TABLE}")
    return exit_status(all(each.is_fine for each in outcomes.values()) and not needy)
