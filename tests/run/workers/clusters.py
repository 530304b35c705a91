import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

from distributed import Client, LocalCluster


def process_pool():
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("fork"))


@contextmanager
def dask_client(workers):
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    # The scheduler's health pages cannot be switched off, so they get a free local port.
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client
