"""Places to run simulations: this machine's threads, or a Dask cluster."""

import contextlib
import functools
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from sparc_stream.base.checks import whole_number
from sparc_stream.base.hosts import processors
from sparc_stream.errors import InputError
from sparc_stream.experiments.trials import Pool
from sparc_stream.formats.endpoint import parse_address


@contextlib.contextmanager
def local_pool(workers: int | None = None) -> Iterator[Pool]:
    """A pool of `workers` threads, or by default one for each processor.

    Threads serve as well as processes, since the kernels release the GIL.

    Leaving the context does not wait for the jobs that are running, so that Ctrl-C is prompt.
    """
    threads = processors() if workers is None else whole_number("workers", workers, 1, 1024)
    executor = ThreadPoolExecutor(threads)
    try:
        yield Pool(executor, threads=lambda: threads)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def dask_pool(scheduler: str) -> Iterator[Pool]:
    """Connect to the Dask scheduler at an address such as `tcp://host:8786` or `host:8786`.

    Dask reruns the jobs of a worker that dies. Each worker needs this package, in the same version.
    """
    if not isinstance(scheduler, str):
        raise InputError(f"scheduler is an address such as cluster.scheduler_address, got {scheduler!r:.60}")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: run pip install ".[dask]" in the checkout') from None
    try:
        url = scheduler if "://" in scheduler else parse_address(scheduler, bind=False).url
        client = Client(url, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error

    @functools.lru_cache(1)
    def threads_at(_second: int) -> int:
        """The argument is only the cache's key, so that the scheduler is asked once a second at most."""
        return max(sum(client.nthreads().values()), 1)  # with no worker yet, a job is queued for the first

    with client:
        executor = client.get_executor(pure=False)  # otherwise Dask would merge jobs with equal arguments
        yield Pool(executor, threads=lambda: threads_at(int(time.monotonic())), remote=True)
