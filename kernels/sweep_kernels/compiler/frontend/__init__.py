"""Translating a traced JAX program into the graph, which knows no processor."""
