"""Multivariate distributions, each with a map from the unit cube where a sound one is known."""
