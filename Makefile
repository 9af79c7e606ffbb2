BIN := .venv/bin
READY := .venv/ready

# The tests and the demo keep their DDS traffic on this computer.
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST

.PHONY: setup demo demo-live test test-slow test-browser test-oldest lint

setup: $(READY)

$(READY): setup.py scripts/setup-venv
	scripts/setup-venv
	touch $@

demo: $(READY)
	$(BIN)/extrinsic-calib demo

demo-live: $(READY)
	$(BIN)/extrinsic-calib demo --live

test: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m 'not slow'

test-slow: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m slow

test-browser: $(READY)
	$(BIN)/python -m pytest test/browser

test-oldest:
	scripts/test-oldest

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
