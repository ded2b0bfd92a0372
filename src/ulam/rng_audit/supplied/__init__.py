"""Numbers from outside Ulam: reading them, finding their resolution, and serving them."""
