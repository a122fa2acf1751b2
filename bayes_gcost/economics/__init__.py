"""Cost-effectiveness, and the value of further research."""
