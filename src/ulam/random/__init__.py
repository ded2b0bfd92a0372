"""The RNG interface, and the streams that a run draws from."""
