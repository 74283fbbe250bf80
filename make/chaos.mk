.PHONY: chaos soak

chaos: .venv/installed-dev
	$(BIN)/python -m tests.chaos.run $(ARGS)

soak: .venv/installed-dev
	$(BIN)/python -m tests.chaos.soak $(ARGS)
