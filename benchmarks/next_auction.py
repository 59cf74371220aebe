"""Forecasts on real markets, and advice in simulated games. See "How well it does" in docs/next-auction.md.

    DATA=FOLDER B=SECONDS python -m benchmarks.next_auction [markets games past_costs logs floor affiliated firms speed]

`DATA` holds the files that docs/benchmarks.md describes, and `B` is the unit of time of `benchmarks.markets`. Every fit
has default sampling.
"""

import os
import resource
import shlex
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bayesauction as ba
from bayesauction.reduced_form.next_auction import answers
from bayesauction.reduced_form.next_auction.fitting import fit_for_forecasts
from bayesauction.reduced_form.next_auction.forecaster import Forecaster
from bayesauction.reduced_form.next_auction.held_out import HeldOut, scored
from bayesauction.reduced_form.next_auction.reading import read_new, with_values
from bayesauction.sampling.settings import Sampling
from benchmarks.bidding_games import Game, affiliated_history, floor_equilibrium, history_from, with_firms
from benchmarks.markets import MARKETS

SEEDS = range(11, 14)
SECRET = {"floor": "least", "secret_floor": True}


def fitted(auctions: ba.Auctions, **options: str) -> Forecaster:
    model = ba.ReducedForm(bidders="either", **options)
    found = fit_for_forecasts(model.procedure.plan(model, auctions), auctions, Sampling(0), False, False)
    print(end="" if found.converged else "(not converged) ")
    return found.forecaster


def read(bids: pd.DataFrame, *columns: str, **options: object) -> ba.Auctions:
    return ba.read_auctions(bids[["auction", "bid", "estimate", *columns]], procurement=True, **options)


def advised(forecaster: Forecaster, jobs: pd.DataFrame) -> pd.DataFrame:
    new = forecaster.prepared(read_new(forecaster.plan, forecaster.given, jobs))
    return answers.advise(forecaster, *with_values(new, jobs, "cost"), 0.9, "cost").table


def markets() -> None:
    def market(name: str, **options: str) -> ba.Auctions:
        return ba.read_auctions(Path(os.environ["DATA"]) / name, procurement=True, **options)

    def folds(auctions: ba.Auctions, count: int) -> list[np.ndarray]:
        return list(np.random.default_rng(0).permutation(len(auctions)) % count == np.arange(count)[:, None])

    caltrans = market("caltrans.csv", auction="ProjectID", bid="Bid", bidder_id="CompanyID")
    michigan, quebec = market("michigan_dot.csv", bidder_id="bidder"), market("quebec_works.csv", bidder_id="bidder")
    usual = (
        quebec.covariates.groupby("kind")["kind"].transform("size") > 10
    ).to_numpy()  # a forecast needs a known kind
    for name, auctions, tests, model in (
        ("Caltrans", caltrans, folds(caltrans, 5), {"scale": "Estimate", "covariates": "log(Estimate)"}),
        (
            "Michigan",
            michigan,
            [michigan.covariates["year"].to_numpy() == 2024],
            {"scale": "estimate", "covariates": "log(estimate)"},
        ),
        ("Quebec", quebec, [fold & usual for fold in folds(quebec, 2)], {"covariates": "C(kind) + municipal"}),
    ):
        fits = [(fitted(auctions.take(~test), **model), auctions.take(test)) for test in tests]
        for named in (True, False):
            parts = [scored(*fit, 0.9, named) for fit in fits]
            whole = HeldOut(pd.concat([own.auctions for own in parts]), pd.concat([own.bids for own in parts]), False)
            figures = (
                f"coverage {whole.coverage:.3f}, log loss {whole.log_loss():.3f}, by 1/n {whole.log_loss('naive'):.3f}"
            )
            print(f"{name}, {len(whole.auctions)} auctions, {'named' if named else 'unnamed'}: {figures}", flush=True)


def games() -> None:
    for game in (Game(), Game(markup=0.15), Game(markup=0.3)):
        for seed in SEEDS:
            auctions, jobs = read(game.history(500, rng := np.random.default_rng(seed))), game.jobs(500, rng)
            forecaster, known = fitted(auctions, scale="estimate"), jobs[["auction", "estimate", "cost", "bidders"]]
            # With one id for all, no auction's cost informs another's advice.
            cases = {
                "together": known,
                "no count": known.drop(columns="bidders"),
                "each alone": known.assign(auction=0),
            }
            for case, frame in cases.items():
                advice = advised(forecaster, frame)
                share, wins = game.judge(jobs, advice["bid"].to_numpy(), "bidders" in frame)
                stated = advice["win_probability"].mean()
                print(
                    f"markup {game.markup}, {case}: earns {share:.3f}, states {stated:.3f}, wins {wins:.3f}", flush=True
                )
            if game.markup and seed == SEEDS[0]:
                fit = ba.FirstPrice(ba.Spline(scale="estimate")).fit(auctions, seed=0, progress=False)
                some = known[:100]
                bids = [fit.best_bid(cost, auctions=some.loc[[row]])["bid"][0] for row, cost in some["cost"].items()]
                given = np.isfinite(bids)
                shares = (
                    game.judge(some[given], np.array(own)[given])[0]
                    for own in (bids, advised(forecaster, known)["bid"][:100])
                )
                print(
                    "  on the {} jobs that best_bid answers, it earns {:.3f} and advise {:.3f}".format(
                        given.sum(), *shares
                    )
                )


def past_costs() -> None:
    """Each job is advised alone, and the file has her cost in 200 of its 500 auctions."""
    for seed in SEEDS:
        game, rng = Game(markup=0.3), np.random.default_rng(seed)
        bids, jobs = game.history(500, rng), game.jobs(500, rng)
        bids["cost"] = bids["cost"].where(~bids["auction"].duplicated() & (bids["auction"] < 200))
        advice = advised(
            fitted(read(bids, "cost"), scale="estimate"), jobs[["estimate", "cost", "bidders"]].assign(auction=0)
        )
        share, wins = game.judge(jobs, advice["bid"].to_numpy())
        print(f"With past costs: earns {share:.3f}, states {advice['win_probability'].mean():.3f}, wins {wins:.3f}")


def logs() -> None:
    for game in (Game(), Game(markup=0.15)):
        for columns in (["cost"], ["paid"], []):
            shares = []
            for seed in SEEDS:
                log, jobs = game.log(2000, rng := np.random.default_rng(seed)), game.jobs(300, rng)
                fit = ba.ReducedForm(scale="estimate").fit(
                    read(log, "won", *columns, observed="own", won="won"), seed=0, progress=False
                )
                shares.append(
                    game.judge(jobs, fit.advise(jobs[["estimate", "cost"]], value="cost")["bid"].to_numpy(), False)[0]
                )
            print(f"markup {game.markup}, a log with {columns}: earns {np.round(shares, 3)}", flush=True)


def _median_markup(forecaster: Forecaster) -> float:
    plan = forecaster.plan
    return plan.spec.procedure.figures(plan, forecaster.draws, 0)["median_markup_known"].mean()


def floor() -> None:
    strategy, game = floor_equilibrium(0.12, 4), Game(0.1, 0.05, 0.15, floored=True)
    for seed in SEEDS[:2]:
        bids = history_from(*strategy, 500, 4, rng := np.random.default_rng(seed))
        found = _median_markup(fitted(read(bids, "least", **SECRET), scale="estimate"))
        truth = 1 - bids["cost"] / bids["bid"]
        print(f"{(bids['bid'] < bids['least']).mean():.0%} lost: median markup {found:.4f}, truly {truth.median():.4f}")
        bids, jobs = game.history(500, rng), game.jobs(200, rng)
        advice = advised(fitted(read(bids, "least", **SECRET), scale="estimate"), jobs[["estimate", "cost", "bidders"]])
        share, wins = game.judge(jobs, advice["bid"].to_numpy())
        print(f"Advice earns {share:.3f}, states {advice['win_probability'].mean():.3f}, wins {wins:.3f}", flush=True)


def affiliated() -> None:
    for seed, tau in zip(SEEDS, (0.06, 0.12, 0.24), strict=True):
        bids = affiliated_history(0.12, tau, 500, np.random.default_rng(seed))
        found = _median_markup(fitted(read(bids), scale="estimate", affiliated=True))
        truth = 1 - bids["cost"] / bids["bid"]
        print(f"A shock of {tau}: median markup {found:.4f}, truly {truth.median():.4f}", flush=True)


def firms() -> None:
    """The second stage against NUTS on the whole of the model that made the bids."""
    bids = with_firms(Game(markup=0.1), 200, 40, np.random.default_rng(0))[0]
    table = fitted(read(bids, "firm", bidder_id="firm"), scale="estimate").firms_table(0.9).set_index("firm")
    firm = table.index.get_indexer(bids["firm"])
    with pm.Model():
        effects = pm.Normal("effects", 0, pm.HalfNormal("between", 0.2), shape=len(table))
        shocks = pm.Normal("shocks", pm.Normal("level", 0, 1), pm.HalfNormal("shock", 0.3), shape=200)
        means = shocks[bids["auction"].to_numpy()] + effects[firm]
        pm.Normal("bids", means, pm.HalfNormal("within", 0.3), observed=np.log(bids["bid"] / bids["estimate"]))
        draws = (
            pm.sample(500, tune=500, chains=2, cores=1, random_seed=0, progressbar=False).posterior["effects"].values
        )
    draws = np.expm1(np.vstack(draws) - np.vstack(draws)[:, firm].mean(axis=1, keepdims=True))
    gaps = (table["level"] - np.median(draws, axis=0)) / draws.std(axis=0)
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    widths = (table["upper"] - table["lower"]) / (upper - lower)
    print(f"Levels differ by {np.sqrt(np.mean(gaps**2)):.2f} sds; intervals are {widths.mean():.2f} times as wide.")


def speed() -> None:
    bids = pd.read_csv(Path(os.environ["DATA"]) / "caltrans.csv").drop_duplicates(["ProjectID", "CompanyID"])
    rivals = bids.groupby("ProjectID")["CompanyID"].agg(lambda ids: ";".join(map(str, ids[1:])))
    new = bids.assign(rivals=bids["ProjectID"].map(rivals), cost=0.9 * bids["Bid"]).query("rivals != ''")
    for command, extra in (("forecast", []), ("advise", ["--value", "cost"])):
        times = []
        for rows in (1, 1001):
            with tempfile.TemporaryDirectory() as folder:
                new[["Estimate", "rivals", "cost", "Bid"]].sample(rows, random_state=0).to_csv(
                    f"{folder}/new.csv", index=False
                )
                flags = [*shlex.split(MARKETS["caltrans"]), "--bidder-id", "CompanyID", "--next", f"{folder}/new.csv"]
                before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
                line = [
                    Path(sys.executable).with_name("bayesauction"),
                    command,
                    *flags,
                    *extra,
                    "--out",
                    f"{folder}/out",
                ]
                subprocess.run(line, cwd=os.environ["DATA"], check=True, capture_output=True)
                times.append((sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) / float(os.environ["B"]))
        print(f"{command}: {times[0]:.2f} B, and {times[1] - times[0]:.2f} B for a thousand more auctions", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.DataWarning)
    studies = {study.__name__: study for study in (markets, games, past_costs, logs, floor, affiliated, firms, speed)}
    for name in sys.argv[1:] or studies:
        studies[name]()
