"""The shared code generator, and the targets that make machine code with it for CPUs and for NVIDIA's GPUs."""
