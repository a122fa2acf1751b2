"""Whether a fit can be trusted, one check a file; and the intent-to-treat estimators."""
