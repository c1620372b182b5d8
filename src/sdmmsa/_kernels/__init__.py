"""Pure JAX numerics: no input or output, no validation of values and no global state."""
