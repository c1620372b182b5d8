"""Tables and plots of results. Nothing is imported here, so that any module can use them."""
