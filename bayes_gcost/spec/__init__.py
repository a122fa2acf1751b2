"""What the user declares: submodels, formulas, families, priors and regimes."""
