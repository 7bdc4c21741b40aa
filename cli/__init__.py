"""The cvqkd command."""

__all__: list[str] = []
