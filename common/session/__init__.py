"""What Alice and Bob both keep during a run."""

__all__: list[str] = []
