"""One force to a file."""
