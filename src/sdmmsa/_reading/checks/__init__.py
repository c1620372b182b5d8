"""Signs that the rows are not one experiment."""
