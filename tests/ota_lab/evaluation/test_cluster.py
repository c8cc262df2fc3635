"""Sweeps on a real Dask scheduler and two worker processes, all on 127.0.0.1."""

import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from cities import line3
from commands import ota_json, read_rows, refusal

from ota_gym import Surprises, save_scenario
from ota_lab.evaluation.cluster import connect

pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(find, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.fixture
def cluster(tmp_path):
    """The address, and the workers by process id. They run elsewhere, and cannot import the tests."""
    elsewhere, processes = tmp_path / "elsewhere", []
    elsewhere.mkdir()
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        processes.append(subprocess.Popen(command, cwd=elsewhere, env=environment))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        wait_for(lambda: [path for path in elsewhere.glob("*.json") if path.read_text().rstrip().endswith("}")])
        address = json.loads((elsewhere / "scheduler.json").read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        for _ in range(2):
            start("worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", ".")
        with connect(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, {process.pid: process for process in processes[1:]}
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_losing_a_worker_midway_gives_the_rows_of_a_local_run(tmp_path, monkeypatch, cluster):
    address, workers = cluster
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    log = tmp_path / "log"
    log.mkdir()
    save_scenario(line3(400).replace(surprises=Surprises(demand_error=0.2, compliance=0.8)), tmp_path / "line")
    (tmp_path / "sweep.toml").write_text(
        f"""scenarios = "line"
        controllers = ["feedback", "commands:Troubled"]
        seeds = 10
        bound = false
        settings = {{ log = '{log}', seconds = 0.4 }}"""
    )

    def kill_a_busy_worker():
        started = wait_for(lambda: len(list(log.iterdir())) >= 4 and list(log.iterdir()))
        newest = max(started, key=lambda path: int(path.name.partition("-")[2]))
        workers[int(newest.name.partition("-")[0])].kill()

    with ThreadPoolExecutor() as threads:
        killing = threads.submit(kill_a_busy_worker)
        summary = ota_json("sweep", "sweep.toml", "--scheduler", address, "--out", "remote")
        killing.result()
    assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]
    assert len(list(log.iterdir())) > 10, "the job that was cut short ran again"
    assert (summary["jobs_run"], summary["failed_jobs"]) == (20, 0)

    ota_json("sweep", "sweep.toml", "--jobs", 2, "--out", "local")
    remote, local = ([row | {"seconds": 0} for row in read_rows(f"{out}/results.csv")] for out in ("remote", "local"))
    assert remote == local
    assert len({(row["controller"], row["seed"]) for row in remote}) == len(remote) == 20

    arguments = ["evaluate", "line", "--controller", "commands:Wanderer", "--episodes", 3, "--no-bound"]
    assert ota_json(*arguments, "--scheduler", address)["coc_by_seed"] == ota_json(*arguments)["coc_by_seed"]


@pytest.mark.slow
def test_policies_travel_from_the_workers_and_back(tmp_path, monkeypatch, cluster):
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    save_scenario(line3(), tmp_path / "line")
    (tmp_path / "sweep.toml").write_text('scenarios = "line"\n[[training]]\nsteps = 400\nevaluations = 2')
    ota_json("sweep", "sweep.toml", "--scheduler", cluster[0], "--out", "out")
    (row,) = read_rows("out/results.csv")
    # The workers run in another folder, where this path leads nowhere.
    again = ota_json("evaluate", "line", "--controller", f"out/{row['policy']}", "--scheduler", cluster[0])
    assert again["coc"] == float(row["coc"])


def test_a_scheduler_that_does_not_answer_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr("ota_lab.evaluation.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        message = refusal(
            "evaluate", "grid16-normal", "--controller", "feedback", "--scheduler", address, "--out", tmp_path
        )
    assert "start `dask scheduler`" in message


def test_without_dask_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    arguments = ["--controller", "feedback", "--scheduler", "127.0.0.1:1", "--out", tmp_path]
    assert "cluster extra" in refusal("evaluate", "grid16-normal", *arguments)


def test_the_benchmark_gives_the_same_regrets_on_a_cluster(tmp_path, monkeypatch, cluster):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("from controllers import NoControl\n\nclass Mine(NoControl):\n    pass\n")
    command = ("benchmark", "--controller", "mine.py:Mine", "--cities", 2)
    there, here = ota_json(*command, "--scheduler", cluster[0]), ota_json(*command, "--jobs", 1)
    assert there["regret_by_city"] == here["regret_by_city"]
