"""The bases and layers of the network baselines."""
