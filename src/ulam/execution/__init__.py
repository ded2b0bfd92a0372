"""Computing replicates and merging them in order, with progress and checkpoints."""
