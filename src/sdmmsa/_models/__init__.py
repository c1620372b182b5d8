"""From studies to estimates, with one file for each model."""
