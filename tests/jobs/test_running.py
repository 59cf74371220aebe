import os
from functools import partial

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import bayesauction as ba
from bayesauction.jobs.running import run_jobs

PLAIN = ba.FirstPrice(ba.LogNormal(), heterogeneity=False)
study = partial(ba.run_study, progress=False)


def mean_of_normals(seed):
    return {"mean": np.random.default_rng(seed).normal(size=100).mean(), "first": np.arange(2)}


def test_a_failed_job_and_a_dead_process_cost_no_other_its_result():
    def job(key):
        if key == 1:
            os._exit(1)
        return 1 / (key - 3)

    finished = {own.key: own for own in run_jobs(job, range(6), workers=2)}
    assert {key: own.result for key, own in finished.items() if not own.failure} == {0: -1 / 3, 2: -1, 4: 1, 5: 0.5}
    assert "worker failed" in finished[1].failure
    assert "ZeroDivisionError" in finished[3].failure


def test_an_interrupted_study_resumes_and_retries_what_failed(tmp_path):
    ran, trouble = [], {2: ValueError("no luck"), 4: KeyboardInterrupt()}

    def replicate(seed):
        ran.append(seed)
        if seed in trouble:
            raise trouble.pop(seed)
        return mean_of_normals(seed)

    with pytest.raises(KeyboardInterrupt):
        study(replicate, 6, folder=tmp_path)
    resumed = study(replicate, 6, folder=tmp_path)
    assert ran == [0, 1, 2, 3, 4, 2, 4, 5]
    pd.testing.assert_frame_equal(resumed, study(mean_of_normals, 6))


def test_a_failed_replication_keeps_its_row_and_is_warned_of():
    with pytest.warns(RuntimeWarning, match="1 of 3 replications failed .first: seed 1"):
        table = study(lambda seed: {"ratio": 1 / (seed - 1)}, 3)
    assert table["ratio"].tolist() == pytest.approx([-1, np.nan, 1], nan_ok=True)
    assert table["failure"].str.contains("ZeroDivisionError").tolist() == [False, True, False]


def test_a_folder_holds_one_study(tmp_path):
    study(mean_of_normals, 1, folder=tmp_path)
    with pytest.raises(ba.InputError, match="another study"):
        study(lambda seed: {}, 1, folder=tmp_path)


@pytest.mark.parametrize("workers", [0, -1, 1.5, "many", "nonsense://127.0.0.1:1"])
def test_workers_that_cannot_be_are_refused(workers):
    with pytest.raises(ba.InputError, match="processes"):
        study(mean_of_normals, 2, workers=workers)


def test_a_bootstrap_does_not_depend_on_the_number_of_workers():
    auctions = PLAIN.simulate(100, seed=0)
    one, two = (ba.classical.gpv(auctions, bootstrap=45, workers=workers).values() for workers in (1, 2))
    assert one["lower"].notna().any()
    pd.testing.assert_frame_equal(one, two, check_exact=True)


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
