"""What every reader and writer of Kafka records shares: a record, its limits and the reasons to refuse it."""
