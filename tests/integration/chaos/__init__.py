"""The fault run: workers and brokers are killed under load, and the output must equal an offline run's."""
