"""The bytes of every record that the worker reads or writes. `schemas/` describes them."""
