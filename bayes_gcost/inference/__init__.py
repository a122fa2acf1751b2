"""From a declaration and a panel to parameter draws, by NUTS, Laplace or the bootstrap."""
