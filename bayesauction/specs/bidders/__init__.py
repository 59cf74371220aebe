"""Information structures as parts of a model, one a file."""
