"""What every command needs of Kafka: clients, their errors, the topics, and reading one to its end."""

from worker.kafka.connection import connect

__all__ = ["connect"]
