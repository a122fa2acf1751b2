"""Draw missing values from the declared submodels, given what came before and after them."""
