.PHONY: test-deploy

test-deploy: .venv/installed-dev
	$(BIN)/pytest tests/deploy $(ARGS)
