"""Names for samplers, generators, integrands and audit tests, and the plugins that supply them."""

from ulam.registry.names import (
    available,
    claims,
    lookup,
    origin,
    register,
    resolve,
    visible_entries,
)

__all__ = ["available", "claims", "lookup", "origin", "register", "resolve", "visible_entries"]
