"""The procedure for the equilibrium models."""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesauction.checks.model import model_checks
from bayesauction.checks.priors import prior_predictive_check, sensitivity_checks
from bayesauction.checks.simulated_files import simulated_like
from bayesauction.data.auctions import Auctions
from bayesauction.fitting.bids import BidsProcedure, Judges
from bayesauction.results.quantities import Examiner, Quantities, examine_equilibrium
from bayesauction.results.results import Results
from bayesauction.sampling.compiling import compile_target
from bayesauction.sampling.reparameterisation import reparameterisations_of
from bayesauction.sampling.target import Target
from bayesauction.specs.accuracy.grids import refined
from bayesauction.specs.model import Spec
from bayesauction.specs.plan import Plan
from bayesauction.specs.planning import plan_for, with_more_room
from bayesauction.specs.priors import Draw
from bayesauction.specs.pymc_model import build_model


class StructuralProcedure(BidsProcedure[Spec, Plan]):
    def resolve(self, spec: Spec, auctions: Auctions) -> Plan:
        return plan_for(spec, auctions)

    def build(self, plan: Plan) -> pm.Model:
        return build_model(plan)

    def target(self, plan: Plan) -> Target:
        start = {name: parameter.typical for name, parameter in plan.parameters.items()}
        return compile_target(build_model(plan), start, reparameterisations_of(plan))

    def refined(self, plan: Plan, draw: Draw) -> Plan:
        return refined(plan, draw)

    def revised(self, results: Results) -> Plan | None:
        return with_more_room(results.spec, results.auctions, results.plan, results.tables.get("bidders"))

    def examiner(self, plan: Plan) -> Examiner:
        return partial(examine_equilibrium, plan)

    def particular_checks(
        self, plan: Plan, posterior: xr.Dataset, found: Quantities, tables: dict[str, pd.DataFrame], seed: int
    ) -> Judges:
        return {
            "model checks": partial(model_checks, plan, posterior, found, tables),
            "prior predictive": lambda: [prior_predictive_check(plan, seed)],
            "sensitivity": partial(sensitivity_checks, plan, posterior, found.log_likelihood, seed),
        }

    def simulate_file(self, plan: Plan, truth: Draw, rng: np.random.Generator) -> Plan:
        return simulated_like(plan, truth, rng)
