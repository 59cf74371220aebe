"""An, Hu and Shum, "Estimating First-Price Auctions with an Unknown Number of Bidders"."""
