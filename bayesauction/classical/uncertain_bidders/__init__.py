"""Song, "Nonparametric Identification and Estimation of a First-price Auction Model With an Uncertain Number of
Bidders".
"""
