"""One module a way to handle rank constraints."""
