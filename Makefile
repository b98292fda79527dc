BIN := .venv/bin

.PHONY: install demo test test-all lint docs benchmark lock clean

install:
	@bash .ci/install

demo: install
	$(BIN)/dolfinx-hom run meshes/rods.toml -o results

test: install
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

# With the slow tests, the demos, the manual, and 2 and 3 ranks.
test-all: test
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install
	$(BIN)/mkdocs build

benchmark: install
	@bash benchmarks/install-peers
	$(BIN)/python benchmarks/run.py $(ONLY)

# Pin the newest versions that pyproject.toml allows.
lock: install
	$(BIN)/pip install --quiet --upgrade --upgrade-strategy eager -e '.[wheels,remesh,dev,docs]'
	$(BIN)/pip freeze --exclude-editable > requirements.lock

clean:
	rm -rf .venv .venv-peers results site build dist *.egg-info
