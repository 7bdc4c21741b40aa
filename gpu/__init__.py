"""The CuPy decoder and its CUDA source. Internal."""

__all__: list[str] = []
