"""Encodes and decodes the Kafka records that the worker writes or obeys. `schemas/` describes them."""
