"""Critical values for batches of designs: validation, the choice of method, and the result."""
