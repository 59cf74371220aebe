"""The file that other parameters would have given in place of the user's."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray
from bayesauction.specs.bidder_types import TypeDesign
from bayesauction.specs.measuring import measure
from bayesauction.specs.plan import Plan, with_parameters
from bayesauction.specs.planning import refuse_too_few
from bayesauction.specs.priors import Draw
from bayesauction.specs.setting import Scales
from bayesauction.theory.participation.rivals import MOST_BIDDERS

_SPREAD_FACTOR, _COUNT_FACTOR = 3, 2


def simulated_like(template: Plan, truth: Draw, rng: np.random.Generator) -> Plan:
    """A trial file sets the smoothing and the grids, as a real one would, and the file is then simulated under them."""
    trial = _simulated(template, truth, rng)
    plan = _simulated(replace(template, resolution=measure(trial)[1]), truth, rng)
    plan = replace(plan, scales=measure(plan)[0])
    if not _alike(plan.scales, template.scales):
        raise InputError("The simulated file is unlike the real one.")
    # Searches start from this file's own scales, under the priors that the truth came from.
    priors = {name: parameter.prior for name, parameter in template.parameters.items()}
    return with_parameters(replace(plan, spec=replace(plan.spec, priors=priors)))


def _alike(drawn: Scales, real: Scales) -> bool:
    """Wide priors mostly give markets that nobody has: all values far below the reserve, say."""
    return (
        drawn.reserve_binds == real.reserve_binds
        and 1 / _SPREAD_FACTOR < drawn.spread / real.spread < _SPREAD_FACTOR
        and 1 / _COUNT_FACTOR < drawn.bids / real.bids < _COUNT_FACTOR
    )


def _simulated(plan: Plan, truth: Draw, rng: np.random.Generator) -> Plan:
    all_kept = plan.auctions.observed == "all"
    roomy = replace(plan, recording=replace(plan.recording, bids=MOST_BIDDERS)) if all_kept else plan
    with np.errstate(all="ignore"):
        records = roomy.random_records(truth, rng)
    if not np.isfinite(records).all():
        raise InputError("The bids overflow.")
    auctions = with_records(plan.auctions, records, plan.types)
    refuse_too_few(auctions)
    kept = int(auctions.recorded.max()) if all_kept else plan.recording.bids
    return replace(plan, auctions=auctions, recording=replace(plan.recording, bids=kept))


def with_records(auctions: Auctions, records: FloatArray, types: TypeDesign | None = None) -> Auctions:
    amounts, *kinds = np.split(records[:, 1:], 1 if types is None else 2, axis=1)
    auction, place = np.nonzero(amounts)
    bids = {"auction": auctions.table.index[auction], "bid": amounts[auction, place]}
    if types is not None:
        bids |= types.columns_for(kinds[0][auction, place].astype(np.int64))
    rows = pd.DataFrame(bids | {"bidder": "", "line": 0, "note": "", "used": True})
    return replace(auctions, rows=rows, table=auctions.table.assign(count=records[:, 0].astype(np.int64)), truth=None)
