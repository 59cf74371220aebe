"""Default sampling beside plain NUTS by nutpie, on three models of the Caltrans bids.

    DATA=FOLDER python -m benchmarks.reference_sampler

Both are compared before any widening to the sandwich. A mean's z is its difference over the Monte Carlo error.
"""

import os
from pathlib import Path

import numpy as np

import bayesauction as ba
from bayesauction.jobs.progress import Stages
from bayesauction.results.summary import summarise
from bayesauction.sampling.convergence import Convergence
from bayesauction.sampling.sampler import sample
from bayesauction.sampling.settings import Sampling

MODELS = {
    "known": ba.FirstPrice(ba.Spline("log(Estimate)", "Estimate")),
    "entry": ba.FirstPrice(ba.LogNormal("log(Estimate)", "Estimate"), ba.Entry()),
    "reduced form": ba.ReducedForm(covariates="log(Estimate)", scale="Estimate"),
}


def main() -> None:
    path = Path(os.environ["DATA"]) / "caltrans.csv"
    auctions = ba.read_auctions(path, auction="ProjectID", bid="Bid", procurement=True)
    print("model, parameters, converged, gradients, least ESS, largest z, sd ratios (least, tenth, ninth tenth, most)")
    for name, model in MODELS.items():
        plan = model.procedure.plan(model, auctions)
        drawn = [sample(plan, settings, Stages()) for settings in (Sampling(0), Sampling(0, sampler="nutpie"))]
        summaries = [summarise(posterior, statistics) for _, posterior, statistics in drawn]
        ours, theirs = tables = [table for table, _ in summaries]
        z = (ours["mean"] - theirs["mean"]) / np.sqrt(sum(table["sd"] ** 2 / table["ess_bulk"] for table in tables))
        print(
            name,
            len(z),
            [Convergence.of(*summary).converged for summary in summaries],
            [int(statistics.attrs["gradients"]) for _, statistics in summaries],
            [round(table["ess_bulk"].min()) for table in tables],
            round(z.abs().max(), 1),
            (ours["sd"] / theirs["sd"]).quantile([0, 0.1, 0.9, 1]).round(2).tolist(),
            sep=", ",
            flush=True,
        )


if __name__ == "__main__":
    main()
