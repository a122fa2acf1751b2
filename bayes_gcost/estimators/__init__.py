"""Estimators that rest on weights for treatment and censoring."""
