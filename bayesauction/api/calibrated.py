"""What every model offers for checking its own intervals."""

import os
from typing import TYPE_CHECKING, Any

from bayesauction.data.auctions import Auctions
from bayesauction.jobs.running import Workers

if TYPE_CHECKING:
    from bayesauction.inference.calibration import Calibration


class Calibrated:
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

        Each replication draws parameters from the priors, plays these auctions under them, and fits the result.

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
        from bayesauction.inference.calibration import calibrate
        from bayesauction.inference.sampling import Sampling

        return calibrate(
            self._plan_for(auctions), replications, Sampling(seed, draws, chains), workers, folder, progress
        )

    def _plan_for(self, auctions: Auctions) -> Any:
        raise NotImplementedError
