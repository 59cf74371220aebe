import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import bayesauction as ba
from bayesauction.jobs.running import run_jobs

CLUSTER = """
import time
from distributed import LocalCluster
cluster = LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False,
    protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
)
print(cluster.scheduler_address, flush=True)
time.sleep(120)
"""
PLAIN = ba.FirstPrice(ba.LogNormal(), heterogeneity=False)
study = partial(ba.run_study, progress=False)


def mean_of_normals(seed):
    return {"mean": np.random.default_rng(seed).normal(size=100).mean(), "first": np.arange(2)}


def test_a_failed_job_and_a_dead_process_cost_no_other_its_result():
    def job(key):
        if key == 1:
            os._exit(1)
        return 1 / (key - 3)

    finished = {done.key: done for done in run_jobs(job, range(6), workers=2)}
    assert {key: done.result for key, done in finished.items() if not done.failure} == {0: -1 / 3, 2: -1, 4: 1, 5: 0.5}
    assert "worker failed" in finished[1].failure
    assert "ZeroDivisionError" in finished[3].failure
    assert "in job" in finished[3].traceback


def test_a_failed_job_says_where_it_failed():
    def deep_inside(key):
        return 1 / key

    failed = next(job for job in run_jobs(deep_inside, range(2), workers=1) if job.failure)
    with pytest.raises(RuntimeError, match="ZeroDivisionError") as raised:
        failed.result_or_raise()
    assert "in deep_inside" in raised.value.__notes__[0]


@pytest.mark.parametrize("workers", [0, -1, 1.5, "many", "nonsense://127.0.0.1:1"])
def test_workers_that_cannot_be_are_refused(workers):
    with pytest.raises(ba.InputError, match="processes"):
        study(mean_of_normals, 2, workers=workers)


@pytest.mark.slow
def test_a_bootstrap_does_not_depend_on_the_number_of_workers():
    auctions = PLAIN.simulate(100, seed=0)
    one, two = (ba.classical.gpv(auctions, bootstrap=45, workers=workers).values() for workers in (1, 2))
    assert one["lower"].notna().any()
    pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesauction.ConvergenceWarning")
def test_a_cluster_that_loses_a_worker_gives_the_results_of_a_local_run(tmp_path):
    home, model, last_words = os.getpid(), PLAIN, tmp_path / "lost"

    def replicate(seed):
        if seed == 3 and os.getpid() != home and not last_words.exists():
            last_words.touch()
            os._exit(1)
        fit = model.fit(model.simulate(50, seed=seed), seed=seed, chains=2, draws=20, tune=30, progress=False)
        return {"markup": fit.summary()["mean"][1], "values": fit.values()["value"].to_numpy()}

    local = study(replicate, 5, workers=1)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        remote = study(replicate, 5, workers=cluster.scheduler_address)
    assert last_words.exists()
    assert local["markup"].nunique() == 5
    pd.testing.assert_frame_equal(local, remote, check_exact=True)


@pytest.mark.slow
def test_a_lost_scheduler_is_named_and_costs_no_finished_result(tmp_path):
    home, started = os.getpid(), tmp_path / "started"

    def replicate(seed):
        if os.getpid() != home:
            if started.exists():
                while not any(tmp_path.glob("study/*.json")):
                    time.sleep(0.02)
                os._exit(1)  # The scheduler shares this process.
            started.touch()
        return {"square": seed**2}

    with subprocess.Popen([sys.executable, "-c", CLUSTER], stdout=subprocess.PIPE, text=True) as cluster:
        try:
            address = cluster.stdout.readline().strip()
            with pytest.warns(RuntimeWarning, match=f"3 of 4 replications failed.*scheduler at {address} was lost"):
                table = study(replicate, 4, workers=address, folder=tmp_path / "study")
        finally:
            cluster.kill()
    kept = table.query("failure == ''")
    assert len(kept) == 1 and kept["square"].tolist() == (kept["seed"] ** 2).tolist()
    assert study(replicate, 4, workers=1, folder=tmp_path / "study")["square"].tolist() == [0, 1, 4, 9]
