"""Rezende's estimation of auctions by least squares on prices."""
