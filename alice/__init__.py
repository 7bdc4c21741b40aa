"""Alice's steps and her decoder pool. Internal."""

__all__: list[str] = []
