kafka:
  bootstrapServers: kafka:9092
