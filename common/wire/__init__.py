"""Messages, their authentication and their reliable delivery."""

__all__: list[str] = []
