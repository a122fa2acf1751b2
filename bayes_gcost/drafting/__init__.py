"""Draft a model file from a panel."""
