"""Files and DataFrames become checked `Auctions`."""
