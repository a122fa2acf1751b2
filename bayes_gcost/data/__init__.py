"""From files and cost records to a validated panel."""
