"""Selecting the transforms that leave the least error, by short pilot runs."""
