"""One analysis to a folder: its declaration (`spec`), its driver, and its kernels. `registry` lists them."""
