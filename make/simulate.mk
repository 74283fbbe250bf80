.PHONY: simulate fuzz

# A million steps. ARGS='--seed N --steps N' chooses others.
simulate: .venv/installed-dev
	$(BIN)/python -m tests.simulation $(ARGS)

# Fresh inputs each time, so many for each parser.
EXAMPLES ?= 5000
fuzz: .venv/installed-dev
	MARGINSTREAM_FUZZ_EXAMPLES=$(EXAMPLES) $(BIN)/pytest tests/fuzz/test_parsers.py tests/fuzz/test_messages.py \
		--timeout 0 $(ARGS)
