"""Standard errors clustered by node, from sums that need no row for each pair."""
