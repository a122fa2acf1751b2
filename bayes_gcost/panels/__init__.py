"""From rows to a validated panel."""
