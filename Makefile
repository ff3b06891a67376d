PYTHON ?= python3
BENCHMARKS = speed table1 few_rows adaptive simulation detection cross time_series forecasts gaps \
	forecast_gaps forecast_panels allowed_misses related_rows

.PHONY: demo test lint notebooks docs benchmarks $(BENCHMARKS:%=benchmark-%)

demo: .venv-demo/ready
	.venv-demo/bin/python examples/demo.py

test: .venv/ready
	OMP_NUM_THREADS=1 .venv/bin/python -m pytest --numprocesses=2 $(ARGS)

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

# Runs the notebooks and stores their outputs in place.
notebooks: .venv/notebooks-ready
	PATH="$(CURDIR)/.venv/bin:$$PATH" jupyter nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.timeout=120 --ExecutePreprocessor.record_timing=False \
		notebooks/*.ipynb

docs: .venv/docs-ready
	PATH="$(CURDIR)/.venv/bin:$$PATH" mkdocs build --strict

benchmarks: $(BENCHMARKS:%=benchmark-%)

$(BENCHMARKS:%=benchmark-%): benchmark-%: .venv/ready
	.venv/bin/python -m benchmarks.$* $(ARGS)

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --editable .
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable ".[dev]"
	touch $@

.venv/notebooks-ready .venv/docs-ready: .venv/%-ready: .venv/ready
	.venv/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
