import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest

import lmiform as lf
from lmiform.cli import main

NODE = """
import asyncio, sys
from distributed import Scheduler, Worker

async def serve():
    local = dict(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")
    node = Worker(sys.argv[1], nthreads=1, memory_limit=0, **local) if sys.argv[1:] else Scheduler(**local)
    async with node:
        print(node.address, flush=True)
        await node.finished()

asyncio.run(serve())
"""


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers on loopback, in a folder from which no plug-in or model can be found."""
    pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as cleanup:

        def start(*words):
            node = subprocess.Popen(
                [sys.executable, "-c", NODE, *words],
                cwd=folder,
                env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)},
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
            )
            cleanup.enter_context(node)
            cleanup.callback(node.kill)
            return node

        scheduler = start()
        address = scheduler.stdout.readline().strip()
        workers = [start(address), start(address)]
        assert all(worker.stdout.readline().startswith("tcp://127.0.0.1") for worker in workers)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=[node.pid for node in workers])


@pytest.mark.slow
def test_the_rows_match_the_local_ones_though_a_worker_is_killed(lab, cluster):
    lf.save("plant.npz", lf.example("ankelhed-3"))
    command = "bench plant.npz --orders 2-4 --methods gated,ankelhed-c,h2-rank --backends structured,cvxopt"
    sweep = lab.start(f"{command} --scheduler {cluster.address}")
    worker, *run = lab.hung()
    assert worker in cluster.workers
    os.kill(worker, signal.SIGKILL)
    output, errors = sweep.communicate()
    assert sweep.returncode == 0, errors
    lab.ended(run)
    remote, local = json.loads(output), json.loads(lab.start(command).communicate()[0])
    assert [row["status"] for row in local] == ["ok", "ok", "ok", "skipped"] * 3
    assert [row | {"seconds": None} for row in remote] == [row | {"seconds": None} for row in local]


@pytest.mark.slow
def test_a_large_model_is_sampled_on_the_cluster(cluster, capsys):
    from distributed import Client

    command = "reduce example:heat-rod:2000 --order 3 --method balanced-truncation --json"
    assert main([*command.split(), "--scheduler", cluster.address]) == 0
    remote = json.loads(capsys.readouterr().out)
    local = lf.reduce(lf.example("heat-rod:2000"), 3, method="balanced-truncation")
    assert not remote["error_is_exact"] and remote["error"] == pytest.approx(local.error, rel=1e-6)
    with Client(cluster.address, set_as_default=False) as client:
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(counts.values()) >= len(local.samples) / 2


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["client", "scheduler"])
def test_a_lost_client_or_scheduler_leaves_no_run_behind(lab, cluster, monkeypatch, lost):
    monkeypatch.setenv(
        "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "3s"
    )  # How long a client tries to return.
    sweep = lab.start(f"bench example:autm --orders 3 --methods gated --rows r --scheduler {cluster.address}")
    _, *run = lab.hung()
    (sweep if lost == "client" else cluster.scheduler).kill()
    errors = sweep.communicate(timeout=120)[1]
    assert lost == "client" or (sweep.returncode == 1 and "scheduler was lost" in errors), errors
    assert Path("r").read_text().count("\n") == 1
    lab.ended(run)


@pytest.mark.parametrize("address", ["", "bogus://127.0.0.1:1", "127.0.0.1", 8786])
def test_a_malformed_address_is_refused(address):
    pytest.importorskip("distributed")
    with pytest.raises(lf.InputError, match="tcp://HOST:8786"):
        lf.benchmark("example:autm", 2, scheduler=address)


@pytest.mark.parametrize("command", ["bench example:autm --orders 2", "reduce example:autm --order 2"])
def test_without_the_extra_the_message_names_it(command, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main([*command.split(), "--scheduler", "tcp://127.0.0.1:1"]) == 2
    assert "lmiform[dask]" in capsys.readouterr().err
