PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
RUN := runs/$(shell date +%Y-%m-%d_%H-%M-%S)

.PHONY: setup train test docs

# Also compiles what the README's examples need. L-BFGS is compiled by a second process during the first solve.
setup: $(READY)
	$(BIN)/python -c "import unfold; \
	    plain = unfold.draw_scenes(2, seed=0); floors = plain.replace(min_sinr=1, comm_weight=0); \
	    unfold.solve(floors); unfold.solve(plain); unfold.solve(floors, 'lbfgs'); unfold.sinr_headroom(floors); \
	    unfold.evaluate(plain, plain.channels); unfold.solve(floors.replace(stations='each'), 'lbfgs')"

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[sdr,dev]'
	touch $@

# The folder goes in RUN and other overrides in ARGS: make train RUN=runs/first ARGS=trainer.max_steps=400
train: $(READY)
	$(BIN)/python train.py "output_dir=$(RUN)" $(ARGS)
	$(BIN)/unfold compare data/sample.npz --methods unfolded,sca --checkpoint "$(RUN)/network.safetensors" -o "$(RUN)/sample"

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses 2 --dist worksteal

.venv/.docs: $(READY)
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[docs]'
	touch $@

# Runs every tutorial. Open build/site/index.html afterwards.
docs: .venv/.docs
	rm -rf build/site docs/gallery
	$(BIN)/sphinx-build --fail-on-warning --conf-dir docs --doctree-dir build/site/.doctrees . build/site
