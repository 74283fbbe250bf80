"""The risk desk: an HTTP API and a web page that show what every account owes.

The desk only reads the Kafka topics, so no request can slow a worker. `topic_reader` consumes them into the read model
in `view/`. `web/` answers requests from that model with the structs in `api/`, and serves the files in `page/`.
"""
