"""A lane's traffic with the brokers, in whole batches. Only `fixes` and `link` reach into aiokafka's private parts."""
