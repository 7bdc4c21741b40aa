"""The quantum channel: loss, noise, orbits and eavesdroppers. Internal."""

__all__: list[str] = []
