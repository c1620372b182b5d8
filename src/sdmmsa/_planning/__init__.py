"""Planning a study: power and sample size."""
