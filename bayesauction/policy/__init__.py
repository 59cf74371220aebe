"""Counterfactuals and predictions over posterior draws."""
