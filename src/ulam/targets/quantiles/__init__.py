"""Quantile functions of one variable, as functions of normal scores, which resolve both tails."""
