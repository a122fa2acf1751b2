"""From a system to parameter draws, by NUTS, Laplace or the bootstrap."""
