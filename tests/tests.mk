# Tests and linters. `make test SANITIZE=1 BUILD=build/sanitize` runs the tests under ASan and UBSan.
VENV ?= build/venv
TEST_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/*/test_*.c))
C_FILES = $(shell find base kernels nn check data eval models infer train cli include scripts tests examples \
	-name '*.[ch]' -o -name '*.cu' -o -name '*.cuh' -o -name '*.cpp')

include tests/cuda/harness.mk
include tests/fuzz/fuzz.mk

.PHONY: test-programs lint format

$(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(BUILD)/obj/tests/models/ten_steps.o $(LIBRARY)
	@mkdir -p $(@D) && echo "  LINK  $@" && $(LINK) $(filter %.o,$^) $(LIBRARY) $(LDLIBS) -lcmocka -o $@

$(BUILD)/tests/nn/test_ops: $(call kernels_for,wide)

$(VENV)/ready: tests/requirements.txt
	@echo "Installing the tests' Python packages into $(VENV)"
	@python3 -m venv $(VENV) && $(VENV)/bin/pip install -q -r $< && touch $@

test-programs: all $(TEST_PROGRAMS) $(HARNESS_PARTS) $(VENV)/ready

test:
	@scripts/requirements.sh install build test
	@$(MAKE) --no-print-directory test-programs
	@failed=0; for program in $(TEST_PROGRAMS); do OMP_WAIT_POLICY=passive $$program || failed=1; done; \
		AURICLE_BUILD=$(BUILD) $(VENV)/bin/pytest -q -rs -n auto --maxprocesses 4 --dist loadfile $(PYTEST_FLAGS) tests || failed=1; exit $$failed

format:
	clang-format-14 -i $(C_FILES)

lint:
	@scripts/requirements.sh install build test lint
	@$(MAKE) --no-print-directory $(VENV)/ready
	@clang-format-14 --dry-run --Werror $(C_FILES)
	@printf '%s\n' $(filter %.c,$(C_FILES)) | xargs -P $$(nproc) -I {} \
		clang-tidy-14 --quiet {} -- -std=c11 -fopenmp -fno-caret-diagnostics $(INCLUDES) $(MPI_INCLUDES) -Iinclude -DAU_PREFIX='""' -DAU_SET=portable -DLANES=4
	@shellcheck .ci/run scripts/*.sh scripts/*.slurm
	@$(VENV)/bin/ruff check -q . && $(VENV)/bin/ruff format -q --check scripts tests examples && $(VENV)/bin/mypy scripts examples
