"""The three interfaces, targets, the registry and errors."""
