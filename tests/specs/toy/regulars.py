"""An information structure that the package does not have: two bidders always come, and a Poisson number join them."""

from dataclasses import dataclass

from bayesauction.numerics.backend import backend
from bayesauction.specs.bidders.information import Bidders
from bayesauction.specs.priors import Parameter, lognormal
from bayesauction.theory.participation.rivals import Rivals


@dataclass(frozen=True, eq=False)
class TwoAndPoisson(Rivals):
    mean: object

    @property
    def intensity(self):
        return backend(self.mean).log(self.mean)

    def at(self, size, intensity):
        return TwoAndPoisson(backend(intensity).exp(intensity))

    def log_generating(self, order, rank):
        """The derivatives of u² exp(-λ (1 - u)), by Leibniz's rule."""
        xp, scaled = backend(self.mean, order, rank), self.mean * rank
        return (
            (order - 2) * self.intensity
            - self.mean
            + scaled
            + xp.log(scaled**2 + 2 * order * scaled + order * (order - 1) + 1e-300)
        )


@dataclass(frozen=True)
class Regulars(Bidders):
    def resolve(self, auctions, second_price):
        return self, auctions

    def describe(self):
        return "Two regular bidders are joined by a Poisson number of others."

    def parameters(self, scales, covariates):
        return {"others": Parameter("mean number of other bidders", lognormal(2.0, 1), 2.0)}

    def rivals(self, draw, setting):
        return TwoAndPoisson(draw["others"])
