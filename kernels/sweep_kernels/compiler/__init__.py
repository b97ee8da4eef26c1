"""The fused compiler, which turns a JAX program for one cell into one native function for many.

docs/explanation/compiler.md explains its design.
"""
