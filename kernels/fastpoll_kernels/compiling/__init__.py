"""Decorators, the cache, records and lanes: all that touches LLVM or the internals of Numba."""
