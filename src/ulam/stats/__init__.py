"""Mergeable summaries, intervals and diagnostics: arrays in, numbers out."""
