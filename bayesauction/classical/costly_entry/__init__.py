"""Zheng, "Quantifying the Cost of Excess Market Thickness in Timber Sale Auctions"."""
