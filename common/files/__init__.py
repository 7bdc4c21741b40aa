"""Reading users' text and writing results safely."""

__all__: list[str] = []
