"""Whether a result can be trusted, one check a file."""
