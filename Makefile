# Each target sets up what it needs in .venv. `make TARGET VENV=DIR` uses an environment of yours as it is.
PYTHON ?= python3
VENV = .venv
BIN = $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

ifeq ($(origin VENV),file)
INSTALLED = $(VENV)/.installed
INSTALLED_FOR_BENCH = $(VENV)/.installed-benchmark
endif

CAMPAIGN = benchmarks/fault_campaign.py
# It goes by the wall clock, so it runs alone.
TIMED = benchmarks/closed_loop.py
BENCHMARKS = $(filter-out $(CAMPAIGN) $(TIMED),$(sort $(wildcard benchmarks/[a-z]*.py)))
# Shorter forms of the scripts that would take `make bench` past half an hour.
heap_OPTIONS = --seconds 5 --rounds 1
sample_timing_OPTIONS = --board pico-cidab-48
FIRMWARE = $(shell find firmware -name '*.py')

# Each board's stubs, its mpy-cross architecture, and the file names that belong to the other board.
pico_STUBS = micropython-rp2-rpi-pico-stubs
pico_ARCH = armv6m
pico_FOREIGN = (stm32|pyboard)
pyboard_STUBS = micropython-stm32-pybv11-stubs
pyboard_ARCH = armv7emsp
pyboard_FOREIGN = (rp2|pico)

.PHONY: help demo test lint lint-style lint-host lint-pico lint-pyboard flash bench campaign mutate clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-9s %s\n", $$1, $$2 }' Makefile

demo: $(INSTALLED) ## Balance a simulated 12-cell pack and leave a report in out/demo
	"$(BIN)/evencell-hil" run demo --out out/demo

test: $(INSTALLED) ## Run the tests on two workers
	"$(BIN)/python" -m pytest -n 2 --dist loadfile

lint: lint-style lint-host lint-pico lint-pyboard ## Check style and types, and compile the firmware for both boards

lint-style: $(INSTALLED)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .

lint-host: $(INSTALLED)
	"$(BIN)/mypy" host/evencell hil/evencell_hil $(wildcard benchmarks/*.py)

lint-pico lint-pyboard: lint-%: build/stubs/%/.installed
	MYPYPATH=build/stubs/$* "$(BIN)/mypy" firmware --exclude '$($*_FOREIGN)' \
		--custom-typeshed-dir build/stubs/$* --no-site-packages --cache-dir .mypy_cache/$*
	@echo "mpy-cross -march=$($*_ARCH) on $(words $(FIRMWARE)) files"
	@for file in $(FIRMWARE); do "$(BIN)/mpy-cross" -march=$($*_ARCH) -o build/$*.mpy $$file || exit 1; done

flash: $(INSTALLED) ## Flash a board: BOARD=NAME-OR-FILE [PORT=DEVICE]
	$(if $(BOARD),,$(error name the board, as in `make flash BOARD=pico-cidab-12`; `evencell boards` lists them))
	"$(BIN)/evencell" flash --board "$(BOARD)" $(if $(PORT),--port "$(PORT)")

bench: $(INSTALLED_FOR_BENCH) ## Print the performance figures, on two cores (every benchmark but the fault campaign)
	@status=0; for batch in "$(TIMED:=.run)" "-j2 $(BENCHMARKS:=.run)"; do \
		$(MAKE) --no-print-directory -k $$batch || status=1; done; exit $$status

# A script's output is held until it ends, so that two at a time do not mix.
benchmarks/%.py.run:
	@began=$$(date +%s); printed=$$("$(BIN)/python" benchmarks/$*.py $($*_OPTIONS) 2>&1); status=$$?; \
		printf '== benchmarks/$*.py, %d s\n%s\n' $$(($$(date +%s) - began)) "$$printed"; exit $$status

campaign: $(INSTALLED) ## Run the fault campaign: 10,000 random runs
	"$(BIN)/python" $(CAMPAIGN)

mutate: $(INSTALLED) ## Check that the protection's tests notice a change to any of its lines
	"$(BIN)/python" tests/mutation/mutate.py

clean: ## Remove .venv and what the other targets built, but not out/
	rm -rf .venv build dist .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	"$(BIN)/python" -m pip install --quiet --editable '.[dev]'
	touch $@

$(VENV)/.installed-benchmark: $(INSTALLED)
	"$(BIN)/python" -m pip install --quiet --editable '.[benchmark]'
	touch $@

# The boards' stubs hold modules of the same names, and replace the standard library's: each has its own folder.
build/stubs/%/.installed: | $(INSTALLED)
	"$(BIN)/python" -m pip install --quiet --upgrade --target $(@D) '$($*_STUBS)>=1.25'
	touch $@
