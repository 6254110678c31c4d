"""Measures false-alarm rates and delays."""
