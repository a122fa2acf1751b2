"""Simulation studies: the tables of the paper, and the coverage of the posterior."""
