"""Validated settings, each with its unit."""

__all__: list[str] = []
