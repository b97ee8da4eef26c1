"""From a JAX program for one cell to one native function for many. docs/explanation/compiler.md explains the design."""
