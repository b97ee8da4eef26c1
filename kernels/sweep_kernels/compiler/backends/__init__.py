"""Generating machine code from the graph, for CPUs and for NVIDIA's GPUs."""
