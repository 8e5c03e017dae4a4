"""Numbers on vector lanes: with these, kernels read like scalar mathematics and compile to vector instructions."""
