"""Findings in words, plots, tables for a paper, and the page that holds them all."""
