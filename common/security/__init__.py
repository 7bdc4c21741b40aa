"""Parameter estimation and the finite-size key length."""

__all__: list[str] = []
