"""How long work runs: random streams, workers and progress."""
