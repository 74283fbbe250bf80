"""The Kafka protocol in whole batches, and all that touches the private parts of aiokafka."""
