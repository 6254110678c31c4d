"""The whole loop in one process: a producer, the real worker and a reader, on an embedded broker."""
