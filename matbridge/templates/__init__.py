"""The commented experiments that `matbridge init` writes."""
