"""Asymmetric bidders: which game their types call for, its parameters, and the refusal of those that are not built."""
