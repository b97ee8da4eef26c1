"""The front end, which translates a traced JAX program into the graph. It knows no processor."""
