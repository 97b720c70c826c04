"""Plants, networks and pole regions: what a design is about."""
