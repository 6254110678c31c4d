PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
INSTALL ?= $(BIN)/pip install

# The tests start hundreds of processes, and each would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint kafka chaos compat bench false-alarms retraining tuning lowest paper image-check cluster-check deploy-tools lock

demo: $(READY)  ## the whole loop on an embedded broker
	$(BIN)/cdm demo --detector ranks

test: deploy-tools  ## every test; those on Kafka need Java and Maven, or Docker
	$(BIN)/python -m tests.warm_up
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

kafka: $(READY)  ## a real broker on 127.0.0.1:19092, until interrupted
	$(BIN)/python -m tests.broker

lowest: $(READY)  ## the reading tests on the lowest versions allowed, with the oldest and newest Python; needs uv
	$(BIN)/python -m tests.lowest $(ARGS)

chaos: $(READY)  ## the long fault run
	$(BIN)/python -m tests.integration.chaos $(ARGS)

compat: $(READY)  ## an older Kafka, a real registry, Airflow and Alertmanager, and upgrades from earlier releases with their rollbacks
	$(BIN)/python -m tests.integration.compat $(ARGS)

bench: $(READY)  ## speed, beside the peers
	$(BIN)/python -m benchmarks.speed $(ARGS)

false-alarms: $(READY)  ## empirical ARL0s and delays
	$(BIN)/python -m benchmarks.false_alarms $(ARGS)

retraining: $(READY)  ## what retraining on alerts gains against a timer, beside ADWIN and the best schedule
	$(BIN)/python -m benchmarks.retraining $(ARGS)

tuning: $(READY)  ## how steady the choices of `cdm tune` are, and how they hold on unseen data
	$(BIN)/python -m benchmarks.tuning $(ARGS)

paper: $(READY)  ## the paper's experiments
	$(BIN)/python -m benchmarks.paper $(ARGS)

deploy-tools: $(READY)  ## Helm and the other checkers of the chart and image
	bash .ci/deploy-tools

image-check: $(READY)  ## builds the image with buildah and gets an alert from it
	bash docker/check-image $(ARGS)

cluster-check: $(READY)  ## installs the chart on a real Kubernetes, and runs its scenarios
	$(BIN)/python -m tests.deploy.cluster $(ARGS)

lock:  ## pins every dependency again; needs uv
	uv pip compile --quiet pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --output-file requirements.lock

$(READY): pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(INSTALL) --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@
