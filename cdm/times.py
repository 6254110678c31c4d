"""Event times, which are milliseconds since 1970 in UTC."""

NO_TIME = -1
"""The time of a sample that has none."""
