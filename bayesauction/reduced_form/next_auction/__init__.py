"""Forecasts and advice for auctions yet to be held. See docs/next-auction.md."""
