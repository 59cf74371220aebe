"""What every kind of model offers."""

import os
from typing import TYPE_CHECKING

from bayesauction.data.auctions import Auctions
from bayesauction.jobs.running import Workers
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.model import Specification

if TYPE_CHECKING:
    import pymc as pm

    from bayesauction.checks.calibration import Calibration


class BaseModel(Specification):
    def build(self, auctions: Auctions) -> "pm.Model":
        """The `pm.Model`, to inspect or extend."""
        return self.procedure.build(self.procedure.plan(self, auctions))

    def describe(self, auctions: Auctions) -> str:
        """The assumptions, and the priors as scaled to these auctions."""
        return str(self.procedure.describe(self.procedure.plan(self, auctions)))

    def calibrate(
        self,
        auctions: Auctions,
        replications: int = 200,
        *,
        seed: int = 0,
        draws: int | None = None,
        chains: int = 4,
        workers: Workers = None,
        folder: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> "Calibration":
        """Simulation-based calibration: do this model's intervals cover the truth in auctions like these?

        Each replication draws parameters from the priors, simulates these auctions under them, and fits the result.

        Args:
            auctions: Give the covariates, reserves, bidders and what is recorded. Their bids scale the priors, and
                simulated files far unlike them are drawn again.
            replications: How many files to simulate and fit.
            seed: The same seed gives the same study.
            draws: As in `fit`.
            chains: As in `fit`.
            workers: How many local processes, or the address of a Dask scheduler. By default all cores.
            folder: Keeps each replication as it finishes, so that an interrupted study resumes.
            progress: Show a progress bar.
        """
        from bayesauction.checks.calibration import calibrate

        return calibrate(
            self.procedure.plan(self, auctions), replications, Sampling(seed, draws, chains), workers, folder, progress
        )
