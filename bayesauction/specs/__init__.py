"""The parts of a model, their priors, and how they become a market and a PyMC model."""
