"""Universal hashes over GF(2)."""

__all__: list[str] = []
