"""Decodes a record's bytes into fields. Each format has a file of its own."""
