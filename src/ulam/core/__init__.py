"""The interfaces of samplers and integrands."""
