"""Runs the workers' own processor over history, a file or a topic, and writes nothing to Kafka."""
