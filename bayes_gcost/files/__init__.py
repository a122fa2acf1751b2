"""From bytes and frames to typed columns: formats, encodings, numbers and dates."""
