"""What every protocol shares: the catalog, jobs, the follower, the batcher, metrics and access."""
