"""A real scheduler and two worker processes, on the loopback interface."""

import json
import os
import threading
import time

import joblib
import numpy as np
import pytest

import ulam
from ulam.__main__ import main

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=str(tmp_path_factory.mktemp("dask")),
            silence_logs=60,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def on(client):
    return joblib.parallel_config(backend="dask", client=client)


def test_studies_and_distributions_get_the_bits_of_a_local_run(client):
    def both():
        study = ulam.simulate(lambda stream, a: a * stream.normal(), {"a": [1, 2]}, 300, seed=4)
        out = ulam.propagate(lambda a, b: a * b, {"a": [1, 2, 4], "b": range(9)}, n=2**14, seed=4)
        return study.to_dict(), out.to_dict()

    local = both()
    with on(client):
        assert both() == local


def test_the_cluster_gives_the_bits_of_a_local_run(client):
    def integral():
        return ulam.integrate(lambda x: x * x, (0, 1), sampler="uniform", rtol=3e-3, seed=4)

    local = integral()
    with on(client):
        assert integral().to_dict() == local.to_dict()
        pids = ulam.replicate(lambda rng: (time.sleep(0.02), os.getpid())[1], 20, keep=True)
        with pytest.raises(ZeroDivisionError, match="replicate 3"):
            ulam.replicate(lambda rng: 1 / (rng.index - 3), 20)
    assert set(pids.per_replicate) == set(client.run(os.getpid).values())


def test_a_table_is_sent_once(client, monkeypatch):
    table, sent, scatter = np.arange(1e6), [], client.scatter
    monkeypatch.setattr(client, "scatter", lambda *a, **k: (sent.append(1), scatter(*a, **k))[1])
    with on(client):
        assert ulam.replicate(lambda rng: table[rng.index], 201).value == 100
    assert len(sent) == 1


def test_the_command_line_reaches_a_scheduler(client, capsys):
    def values(*flags):
        command = [
            "compare",
            "x^2",
            "x=0:1",
            "--samplers",
            "uniform",
            "-n",
            "1e3,2e3",
            "--seed",
            "1",
        ]
        assert main([*command, "--json", *flags]) == 0
        return [row["value"] for row in json.loads(capsys.readouterr().out)["rows"]]

    def tasks_so_far():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    before = tasks_so_far()
    assert values("--scheduler", client.scheduler.address) == values()
    assert tasks_so_far() >= before + 2


def test_a_worker_that_is_killed_midway_changes_no_bit(client, tmp_path):
    def simulate(rng, marker):
        if rng.index == 150 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), 9)
        return rng.normal()

    with on(client):
        survived = ulam.replicate(simulate, 300, seed=1, args=(tmp_path / "killed",))
    assert (tmp_path / "killed").exists()
    assert survived.to_dict() == ulam.replicate(lambda rng: rng.normal(), 300, seed=1).to_dict()


def test_closing_the_client_in_mid_run_is_explained(client):
    own = type(client)(client.scheduler.address, set_as_default=False)
    threading.Timer(0.5, own.close).start()
    with own.as_current(), on(own), pytest.raises(ulam.UlamError, match="client was closed"):
        ulam.replicate(lambda rng: (time.sleep(0.02), rng.uniform())[1], 2000)
