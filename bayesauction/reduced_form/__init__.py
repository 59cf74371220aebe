"""A model of the bids themselves, with values read off the first-order condition."""
