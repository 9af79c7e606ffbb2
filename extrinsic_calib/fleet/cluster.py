"""Connects to Dask's scheduler, or starts one in this process."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from extrinsic_calib.errors import InputError, first_line, optional_library

_CONNECTING = 15  # seconds
_NO_PAGES = {f"distributed.{part}.http.routes": () for part in ("scheduler", "worker")}


def dask_library() -> Any:
    return optional_library("distributed", "fleet")


@contextmanager
def connected(address: str, workers: int) -> Iterator[Any]:
    """A client. The local cluster takes tasks only from this process, and its HTTP ports serve nothing."""
    distributed = dask_library()
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")
        logging.disable(logging.ERROR)  # each job's error is said once, by name, and with no traceback
        # After an error the local cluster lives on until the program ends, and would log its own collapse.
        stack.push(lambda error, *_: None if error and not address else logging.disable(logging.NOTSET))
        if not address:
            stack.enter_context(optional_library("dask", "fleet").config.set(_NO_PAGES))
            cluster = distributed.LocalCluster(
                processes=False,
                n_workers=1,
                threads_per_worker=workers,
                memory_limit=0,
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
            )
            # Closing waits for a job that is running, which would make Ctrl-C slow.
            stack.push(lambda error, *_: None if error else cluster.close())
        try:
            client = distributed.Client(address or cluster, timeout=_CONNECTING, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"cannot reach the scheduler at {address}: {first_line(error)}") from error
        yield stack.enter_context(client)
