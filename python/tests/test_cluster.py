import os
import signal

import numpy as np
import pytest
from distributed import Client, LocalCluster

import lowbeam


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        with Client(cluster) as client:
            yield client


@pytest.fixture
def case(keys):
    return lowbeam.Case(keys).with_keys({"robustness.preset": 21, "output.letd": True})


def assert_same(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], name)


def test_two_workers_give_the_result_of_one_process(client, case):
    assert_same(lowbeam.run(case, device="cpu", client=client), lowbeam.run(case, device="cpu"))
    there, here = (
        lowbeam.influence(case, scenario=8, device="cpu", client=c) for c in (client, None)
    )
    assert here.matrix.nnz > 0 and (there.matrix != here.matrix).nnz == 0


def test_workers_whose_files_differ_are_refused(client, root, tmp_path):
    path = tmp_path / "case.toml"
    path.write_text((root / "tests/stored/v1/case.toml").read_text())
    case = lowbeam.Case.read(path)
    assert case.spots["energy_mev"] == 50
    path.write_text(path.read_text().replace("energy_mev = 50", "energy_mev = 51"))
    with pytest.raises(lowbeam.InputError, match="other inputs"):
        lowbeam.run(case, device="cpu", client=client)
    path.unlink()
    with pytest.raises(lowbeam.FileError, match="case.toml"):
        lowbeam.run(case, device="cpu", client=client)


def test_an_interrupted_run_resumes_without_the_cluster(client, case, tmp_path):
    def stop(fraction, rank):
        if fraction > 0.4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lowbeam.run(case, device="cpu", client=client, pieces=tmp_path, progress=stop)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert len(kept) == 17
    assert_same(lowbeam.run(case, device="cpu", pieces=tmp_path), lowbeam.run(case, device="cpu"))
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())


def test_a_killed_worker_costs_nothing_but_time(client, case):
    victim = min(client.run(os.getpid).values())
    killed_at = []

    def kill(fraction, rank):
        if fraction > 0.1 and not killed_at:
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            killed_at.append(fraction)

    found = lowbeam.run(case, device="cpu", client=client, progress=kill)
    assert killed_at[0] < 0.5
    assert_same(found, lowbeam.run(case, device="cpu"))
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()
