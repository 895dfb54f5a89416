"""500 simulated stocks on one core, on two, and on a Dask cluster that loses a worker."""

import os
import signal
import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
from distributed import Client, LocalCluster
from timing import verdict

import bsbias

GROUPS, ROWS = 500, 4000


def run(name, data, **options):
    start = time.perf_counter()
    table = bsbias.fit_groups(data, by="underlying", progress=False, **options)
    seconds = time.perf_counter() - start
    print(f"{name}: {seconds:.1f} s, {table['converged'].sum()} of {len(table)} converged")
    return table, seconds


def kill_at_half_way(process, checkpoint):
    while not checkpoint.exists() or checkpoint.read_bytes().count(b"\n") < GROUPS / 2:
        time.sleep(0.05)
    os.kill(process, signal.SIGKILL)


def on_dask(data, folder):
    data.to_parquet(folder / "quotes.parquet", row_group_size=100_000)
    lazy = dd.read_parquet(folder / "quotes.parquet", split_row_groups=True)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster) as client:
        yield run("Dask, two workers", lazy)[0]
        victim, checkpoint = min(client.run(os.getpid).values()), folder / "done.jsonl"
        threading.Thread(target=kill_at_half_way, args=(victim, checkpoint), daemon=True).start()
        yield run("Dask, with a worker killed half way", lazy, checkpoint=checkpoint)[0]
        assert victim not in client.run(os.getpid).values()


def main():
    stocks = [
        bsbias.simulate(rows=ROWS, seed=k).assign(underlying=f"S{k:03}") for k in range(GROUPS)
    ]
    data = pd.concat(stocks, ignore_index=True)
    serial, one = run("one core", data, n_jobs=1)
    parallel, two = run("two cores, starting the workers included", data, n_jobs=2)
    verdict("two cores, times as fast", one / two, at_least=1.5)
    again = run("two cores again, with the workers running", data, n_jobs=2)[1]
    print(f"  times as fast as one core: {one / again:.3g}")
    with tempfile.TemporaryDirectory() as folder:
        for table in (parallel, *on_dask(data, Path(folder))):
            pd.testing.assert_frame_equal(table, serial, rtol=1e-9)
    print("All four tables are the same.")


if __name__ == "__main__":
    main()
