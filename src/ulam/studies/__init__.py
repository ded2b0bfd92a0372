"""Comparisons, generator audits and fits."""
