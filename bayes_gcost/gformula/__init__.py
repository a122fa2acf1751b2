"""From draws and regimes to cost and survival, for each draw and interval."""
