"""Decodes a record's bytes into fields. Each format has its own module."""
