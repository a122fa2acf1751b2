"""From a declaration and a panel to the resolved regressions: terms, matrices and priors."""
