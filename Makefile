PYTHON ?= python3
BENCHMARKS = speed table1 few_rows adaptive simulation detection cross time_series forecasts gaps \
	forecast_gaps forecast_panels forecast_overlap forecast_situations forecast_baseline \
	allowed_misses related_rows

.PHONY: demo test test-pandas3 test-lowest lint notebooks docs benchmarks \
	$(BENCHMARKS:%=benchmark-%)

demo: .venv-demo/ready
	.venv-demo/bin/python examples/demo.py

test: .venv/ready
	OMP_NUM_THREADS=1 .venv/bin/python -m pytest --numprocesses=2 $(ARGS)

test-pandas3 test-lowest: test-%: .venv-%/ready
	OMP_NUM_THREADS=1 .venv-$*/bin/python -m pytest --numprocesses=2 $(ARGS)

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

# copulae and statsforecast ask for pandas 2. Only copulae needs it, so pip's complaint
# about statsforecast is expected.
.venv-pandas3/ready: pyproject.toml
	$(PYTHON) -m venv .venv-pandas3
	.venv-pandas3/bin/python -m pip install --quiet --editable ".[dev]"
	.venv-pandas3/bin/python -m pip uninstall --quiet --yes copulae
	.venv-pandas3/bin/python -m pip install --quiet "pandas>=3"
	touch $@

# Unlike pip, uv can choose the lowest versions that pyproject.toml declares.
.venv-lowest/ready: pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest/bin/python \
		--resolution lowest-direct --editable ".[dev]"
	touch $@

.venv/notebooks-ready .venv/docs-ready: .venv/%-ready: .venv/ready
	.venv/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
