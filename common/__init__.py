"""What the actors share. Internal."""

__all__: list[str] = []
