"""Parameters drawn from the priors, and the file that they would have given in place of the user's."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.inference import price_results, results
from bayesauction.inference.compiling import Target
from bayesauction.inference.prior_draws import one_of, sample_priors
from bayesauction.inference.quantities import headlines_and_scores
from bayesauction.specs.measuring import measure
from bayesauction.specs.plan import Plan
from bayesauction.specs.planning import refuse_too_few
from bayesauction.specs.price_plan import PricePlan
from bayesauction.specs.priors import Draw
from bayesauction.specs.setting import Scales
from bayesauction.theory.backend import FloatArray
from bayesauction.theory.simulation import MOST_BIDDERS

_ATTEMPTS = 500
_SPREAD_FACTOR, _COUNT_FACTOR = 3, 2


@dataclass(frozen=True, eq=False)
class World:
    """`plan` holds the simulated file, with the priors that `truth` was drawn from."""

    plan: Plan | PricePlan
    truth: Draw

    def target(self) -> Target:
        return results.target_of(self.plan) if isinstance(self.plan, Plan) else price_results.target_of(self.plan)

    def figures(self, draws: list[Draw], seed: int) -> pd.DataFrame:
        """A row for each draw: the parameters, then the headline figures and the log-likelihood.

        The last would expose a fit that ignored the data, whose parameters rank perfectly.
        """
        columns: dict[str, FloatArray] = {}
        for name, parameter in self.plan.parameters.items():
            names = [name] if parameter.labels is None else [f"{name}[{label}]" for label in parameter.labels]
            columns |= dict(zip(names, np.reshape([draw[name] for draw in draws], (len(draws), -1)).T, strict=True))
        if isinstance(self.plan, PricePlan):
            return pd.DataFrame(columns | {"log_likelihood": price_results.score_prices(self.plan, draws)[0].sum(1)})
        headlines, scores = headlines_and_scores(self.plan, draws, seed)
        # It ranks just as log_median does.
        return pd.DataFrame(columns).join(headlines.drop(columns="median_value")).assign(log_likelihood=scores)


def draw_world(template: Plan | PricePlan, rng: np.random.Generator) -> World:
    """A file that is refused, or unlike the user's, is drawn again. As that depends on it alone, it biases no rank."""
    priors = {name: parameter.prior for name, parameter in template.parameters.items()}
    pinned = replace(template, spec=replace(template.spec, priors=priors))  # type: ignore[arg-type]
    truths = sample_priors(template.parameters, _ATTEMPTS, int(rng.integers(2**31)))
    for attempt in range(_ATTEMPTS):
        truth = one_of(truths, attempt)
        try:
            plan = _with_bids(pinned, truth, rng) if isinstance(pinned, Plan) else _with_prices(pinned, truth, rng)
        except InputError:
            continue
        if isinstance(plan, PricePlan) or isinstance(template, PricePlan) or _alike(plan.scales, template.scales):
            return World(plan, truth)
    raise InputError(
        f"{template.auctions.source}: in {_ATTEMPTS} draws the priors gave no file that resembles this one.\n"
        "Check the priors that you set against the bids and the reserves, or give more auctions."
    )


def _alike(drawn: Scales, own: Scales) -> bool:
    """Wide priors mostly give markets that nobody has: all values far below the reserve, say."""
    return (
        drawn.reserve_binds == own.reserve_binds
        and 1 / _SPREAD_FACTOR < drawn.spread / own.spread < _SPREAD_FACTOR
        and 1 / _COUNT_FACTOR < drawn.bids / own.bids < _COUNT_FACTOR
    )


def _with_bids(template: Plan, truth: Draw, rng: np.random.Generator) -> Plan:
    """A trial file sets the smoothing and the grids, as a real one would, and the file is then played under them."""
    trial = _played(template, truth, rng)
    sized = replace(template, resolution=measure(trial)[1])
    plan = _played(sized, truth, rng)
    return replace(plan, scales=measure(plan)[0])


def _played(plan: Plan, truth: Draw, rng: np.random.Generator) -> Plan:
    all_kept = plan.auctions.observed == "all"
    roomy = replace(plan, recording=replace(plan.recording, bids=MOST_BIDDERS)) if all_kept else plan
    with np.errstate(all="ignore"):
        records = roomy.likelihood(truth).random_records(rng.random(len(plan.auctions)), rng.integers(2**31))
    if not np.isfinite(records).all():
        raise InputError("The bids overflow.")
    auctions = _holding(plan.auctions, records)
    refuse_too_few(auctions)
    kept = int(auctions.recorded.max()) if all_kept else plan.recording.bids
    return replace(plan, auctions=auctions, recording=replace(plan.recording, bids=kept))


def _holding(auctions: Auctions, records: FloatArray) -> Auctions:
    auction, place = np.nonzero(records[:, 1:])
    bids = {"auction": auctions.table.index[auction], "bid": records[auction, place + 1]}
    rows = pd.DataFrame(bids | {"bidder": "", "line": 0, "note": "", "used": True})
    return replace(auctions, rows=rows, table=auctions.table.assign(count=records[:, 0].astype(np.int64)), truth=None)


def _with_prices(template: PricePlan, truth: Draw, rng: np.random.Generator) -> PricePlan:
    records = np.column_stack([template.auctions.counts, rng.normal(*template.moments(truth))])
    return replace(template, auctions=_holding(template.auctions, records))
