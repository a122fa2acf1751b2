"""The work behind a fit and its effects, which the public objects and the commands share."""
