"""The one error that users can cause and mend."""


class InputError(ValueError):
    """Data or a model that cannot be used. The message gives the place, the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """The sampler's draws may not represent the posterior."""
