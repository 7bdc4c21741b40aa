"""Quadratures as 16-bit samples: drawing, selecting and storing them."""

__all__: list[str] = []
