"""Sampling, posterior quantities, checks, comparison, and saving fits."""
