"""Explicit vectors for Numba kernels."""

__all__: list[str] = []
