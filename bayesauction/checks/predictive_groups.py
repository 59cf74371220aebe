"""ArviZ's prior and predictive groups for a model of bids.

A record is a padded row that holds a count and amounts, so a plot of records would mean nothing. These groups hold
statistics of each record instead, and `observed_data` holds the same statistics of the file.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesauction.checks.priors import one_of, sample_priors
from bayesauction.checks.replicates import Replicates, replicate
from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array
from bayesauction.results.results import Results, draws_of
from bayesauction.specs.priors import Draw

_MOST_DRAWS = 10_000


def predictive_groups(results: Results, draws: int) -> dict[str, xr.Dataset]:
    """Each predictive draw is the whole file simulated again, and is labelled as the draw that it came from."""
    if isinstance(draws, bool) or not (isinstance(draws, int | np.integer) and 1 <= draws <= _MOST_DRAWS):
        raise InputError(f"draws is {draws!r}.\nGive a whole number from 1 to {_MOST_DRAWS:,}, such as 200.")
    plan, seed, posterior = results.plan, results.sampling.seed, results.groups["posterior"]
    each = min(-(-draws // posterior.sizes["chain"]), posterior.sizes["draw"])
    thinned = posterior.isel(draw=np.arange(each) * posterior.sizes["draw"] // each)
    sampled = sample_priors(plan.parameters, draws, seed)
    prior = xr.Dataset(
        {name: (posterior[name].dims, draws[None]) for name, draws in sampled.items()},
        {**posterior[list(sampled)].drop_vars(["chain", "draw"]).coords, "chain": [0], "draw": np.arange(draws)},
    )

    def simulated(parameters: list[Draw]) -> Replicates:
        return replicate(plan, parameters, seed, times=len(parameters), most=len(plan.auctions))

    after, prior_draws = simulated(draws_of(thinned, plan)), [one_of(sampled, index) for index in range(draws)]
    with np.errstate(all="ignore"):  # wide priors reach absurd markets
        # One rescaling serves both, as there is only one `observed_data`.
        before = replace(simulated(prior_draws), shifts=after.shifts)
        prior_predictive = _by_draw(_statistics(before), prior)
    statistics = _statistics(after)
    return {
        "prior": prior.assign(median_value=(("chain", "draw"), [[plan.median_value(draw) for draw in prior_draws]])),
        "prior_predictive": prior_predictive,
        "posterior_predictive": _by_draw(statistics, thinned),
        "observed_data": statistics.isel(file=0),
    }


def _statistics(simulated: Replicates) -> xr.Dataset:
    """The real file is the first along `file`. NaN stands for a bid that was not made."""
    recording, by_auction = simulated.plan.recording, ("file", "auction")
    best = "log_price" if recording.closing_price else "log_winning_bid"
    variables: dict[str, tuple[tuple[str, ...], Array]] = {best: (by_auction, simulated.rescaled[..., 0])}
    coords = {"auction": simulated.plan.auctions.table.index.tolist()}
    if recording.bids > 1:
        variables["log_bid"] = ((*by_auction, "place"), simulated.rescaled)
        variables["winning_margin"] = (by_auction, simulated.margins)
        coords["place"] = list(range(1, recording.bids + 1))
    if recording.count and not recording.given_count:
        variables["number_of_bids"] = (by_auction, simulated.counts)
    return xr.Dataset(variables, coords)


def _by_draw(statistics: xr.Dataset, parameters: xr.Dataset) -> xr.Dataset:
    """The simulated files, which come chain after chain, under the chains and draws of their parameters."""
    shape = parameters.sizes["chain"], parameters.sizes["draw"]
    return xr.Dataset(
        {
            name: (("chain", "draw", *draws.dims[1:]), draws.values[1:].reshape(*shape, *draws.shape[1:]))
            for name, draws in statistics.items()
        },
        {"chain": parameters["chain"], "draw": parameters["draw"], **statistics.coords},
    )
