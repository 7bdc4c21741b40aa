"""Scenario files, launching, reports."""

__all__: list[str] = []
