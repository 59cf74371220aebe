"""Screens for collusion: which tenders, markets and periods do not look competitive."""
