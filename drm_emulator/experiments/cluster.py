"""Running points on Dask: local workers, or a scheduler that is already running."""

import logging
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, LocalCluster, wait

from drm_emulator.errors import InputError, RunError
from drm_emulator.experiments.measure import failure, measure
from drm_emulator.experiments.metrics import Record
from drm_emulator.experiments.points import Point, changed_meanwhile
from drm_emulator.inputs.source import Setup
from drm_emulator.version import __version__

CONNECT_TIMEOUT_S = 10
NO_WORKER_TIMEOUT_S = 120
POLL_S = 1.0
QUEUED_PER_THREAD = 3  # enough to keep workers busy, and few enough that networks are drawn only as needed
DASK_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "1GB",
    **{f"distributed.{server}.http.routes": [] for server in ("scheduler", "worker")},  # HTTP has no authentication
}


@contextmanager
def connected(scheduler: str | None, workers: int | None, points: int) -> Iterator[Client]:
    # Dask's own log would bury the progress; what matters of it comes back as a point's error.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(DASK_SETTINGS))
        target = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=min(workers or CPU_COUNT, points),
                threads_per_worker=1,
                host="127.0.0.1",
                security=True,  # mutual TLS with keys of the moment: Dask runs whatever any local user sends it
                dashboard_address=None,
                # Even without a dashboard Dask serves HTTP, on a fixed port unless it is told otherwise.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = Client(target, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except OSError:
            raise RunError(
                f"no Dask scheduler answered at {scheduler} within {CONNECT_TIMEOUT_S} s. Start `dask scheduler` there."
            ) from None
        yield stack.enter_context(client)


def finished(client: Client, points: Sequence[Point], *, singly: bool) -> Iterator[tuple[Point, Record]]:
    """Each point's record, as it arrives. Dask itself hands a dead worker's points to another."""
    waiting, running = deque(points), dict[Future, tuple[Point, Record]]()
    staffed_s, changed = time.monotonic(), None
    while waiting or running:
        if client.status != "running":
            raise RunError("the Dask scheduler is gone. Finished points are kept: run the same command to go on.")
        if threads := sum(client.nthreads().values()):
            staffed_s = time.monotonic()
        elif time.monotonic() > staffed_s + NO_WORKER_TIMEOUT_S:
            raise RunError(f"the scheduler has had no worker for {NO_WORKER_TIMEOUT_S} s. Start `dask worker`.")
        while waiting and len(running) < (1 if singly else QUEUED_PER_THREAD * max(threads, 1)):
            point = waiting.popleft()
            try:
                setup: Setup | InputError = point.recipe.build()
            except InputError as error:
                setup = error
            if changed := point.changed_file():
                waiting.clear()
                break
            if isinstance(setup, InputError):
                yield point, failure(setup)
                continue
            arguments = setup.instance, setup.settings.as_data(), point.processes, __version__, point.code
            future = client.submit(
                measure, *arguments, capacity=point.capacity, stop_below=point.stop_below, pure=False
            )
            running[future] = point, {"default_limits": dict(setup.default_limits)}
        with client.as_current(), suppress(TimeoutError, CancelledError):
            wait(list(running), timeout=POLL_S, return_when="FIRST_COMPLETED")
        for future in [future for future in running if future.status in ("finished", "error", "cancelled")]:
            try:
                record = future.result(timeout=POLL_S * 10)
            except TimeoutError:
                continue  # its worker died with the answer, so it is being run again
            except Exception as error:
                record = failure(error)
            point, about_inputs = running.pop(future)
            yield point, record | about_inputs
    if changed:
        raise changed_meanwhile(changed)
