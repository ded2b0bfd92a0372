"""Seeds, replicates, workers, stopping, checkpoints and results."""
