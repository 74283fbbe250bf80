.PHONY: asyncapi

schemas: asyncapi

asyncapi: .venv/installed-dev
	$(BIN)/python -m marginstream.stream.asyncapi schemas
