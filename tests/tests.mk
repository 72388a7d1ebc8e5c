# Tests and linters. `make test SANITIZE=1 BUILD=build/sanitize` runs the tests under ASan and UBSan.
VENV ?= build/venv
# The steps that clang-tidy explores in one function. Its own 225000 take nearly twice as long.
ANALYSER_NODES ?= 100000
llvm = $(shell scripts/requirements.sh tool $(1))
TEST_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/*/test_*.c))
C_FILES = $(shell find base kernels nn dsp sphere data baselines eval models infer train api bench cli include scripts tests examples web \
	-path tests/fixtures -prune -o -regex '.*\.\([ch]\|cuh?\|cpp\|js\)' -print)

# The harness runs under ASan in any case, so a sanitised build leaves it to the plain one. So it does with the tests of
# the scripts, the browser and the shells, and with the tour of every config on sample listeners.
ifeq ($(SANITIZE),)
include tests/cuda/harness.mk
else
PYTEST_FLAGS += --ignore tests/cuda --ignore tests/scripts --ignore tests/python --ignore tests/cli/test_pages.py \
	-k 'not (real_shell or every_config_trains_with_no_data)'
endif
include tests/fuzz/fuzz.mk

.PHONY: test-programs run-pytest lint run-linters format

$(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(BUILD)/obj/tests/models/ten_steps.o $(LIBRARY)
	@mkdir -p $(@D) && echo "  LINK  $@" && $(LINK) $(filter %.o,$^) $(LIBRARY) $(LDLIBS) -lcmocka -o $@

$(BUILD)/tests/nn/test_ops: $(call kernels_for,wide)

# A program finds the shipped weights in ../share.
$(BUILD)/tests/models/test_library: | $(BUILD)/tests/share
$(BUILD)/tests/share:
	@mkdir -p $(@D) && ln -sfn ../share $@

$(VENV)/ready: tests/requirements.txt
	@echo "Installing the tests' Python packages into $(VENV)"
	@python3 -m venv $(VENV) && $(VENV)/bin/pip install -q -r $< && touch $@

test-programs: all $(TEST_PROGRAMS) $(HARNESS_PARTS) $(VENV)/ready

test:
	@scripts/requirements.sh install build test
	@$(MAKE) --no-print-directory test-programs
	@$(MAKE) --no-print-directory --keep-going --output-sync run-pytest $(addprefix run-,$(TEST_PROGRAMS))

run-pytest:
	@AURICLE_BUILD=$(BUILD) $(VENV)/bin/pytest -q -rs -n auto --maxprocesses 4 --dist loadfile $(PYTEST_FLAGS) tests

$(addprefix run-,$(TEST_PROGRAMS)): run-%:
	@OMP_WAIT_POLICY=passive $*

format:
	$(call llvm,clang-format) -i $(C_FILES)

lint:
	@scripts/requirements.sh install build test lint
	@$(MAKE) --no-print-directory run-linters

run-linters: $(VENV)/ready
	@$(call llvm,clang-format) --dry-run --Werror $(C_FILES)
	@printf '%s\n' $(filter %.c,$(C_FILES)) | xargs -P $$(nproc) -I {} \
		$(call llvm,clang-tidy) --quiet {} -- -std=c11 -fopenmp -fno-caret-diagnostics $(INCLUDES) $(MPI_INCLUDES) -DAU_PREFIX='""' -DAU_SET=portable -DLANES=4 \
		-Xclang -analyzer-config -Xclang max-nodes=$(ANALYSER_NODES)
	@shellcheck .ci/run scripts/*.sh scripts/*.slurm
	@$(VENV)/bin/ruff check -q . && $(VENV)/bin/ruff format -q --check . && $(VENV)/bin/mypy scripts examples python setup.py
