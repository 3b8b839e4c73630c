"""A real scheduler and two worker processes, on loopback."""

import os
import signal
import subprocess
import sys
import time

import pytest
from distributed import Client, LocalCluster

import epichoice as ec

GRID, CHUNKS = {"zeta": (5, 12, 200), "c": (2, 4, 100)}, 200
OPTIONS = "--vary zeta=5:12:200 --vary c=2:4:100 --measure peak:I --chunk 100 --out s.zarr"


def test_a_sweep_survives_a_killed_client_and_a_killed_worker(tmp_path):
    def chunks_stored():
        return len(list(tmp_path.glob("s.zarr/status/c/*")))

    def start_and_wait_for(chunks):
        command = [sys.executable, "-m", "epichoice", "sweep", "sis-imitation", *OPTIONS.split()]
        process = subprocess.Popen(
            [*command, "--scheduler", cluster.scheduler_address], cwd=tmp_path
        )
        while chunks_stored() < chunks:
            assert process.poll() is None
            time.sleep(0.005)
        return process

    expected = ec.sweep("sis-imitation", GRID, "peak:I")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        with start_and_wait_for(10) as first:
            first.kill()
        kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("s.zarr/status/c/[0-9]")}
        assert (ec.open_result(tmp_path / "s.zarr")["status"] == "pending").any()
        with start_and_wait_for(chunks_stored() + 10) as second:
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            assert chunks_stored() < CHUNKS
            assert second.wait(120) == 0
        assert ec.open_result(tmp_path / "s.zarr").identical(expected)
        assert kept == {path: path.stat().st_mtime_ns for path in kept}
        assert ec.sweep("sis-imitation", GRID, "peak:I", scheduler=client).identical(expected)
    with pytest.raises(ec.InputError, match="no Dask scheduler answers"):
        ec.sweep("sis-imitation", GRID, scheduler="nonsense://")
