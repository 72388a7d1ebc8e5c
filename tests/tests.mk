# Tests, linters, coverage and the wheel. docs/development.md describes the targets.
VENV ?= build/venv
TEST_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/*/test_*.c))
LINTED = $(shell find $(FOLDERS) cli include scripts tools tests examples python web .ci setup.py \
	\( -path tests/fixtures -o -name __pycache__ \) -prune -o -type f -print)
# What clang-tidy and editors compile every file with. The library's former names are on, as they are for a user.
ANALYSED_FLAGS = -std=c11 -fopenmp $(filter-out -DAU_NO_DEPRECATED,$(INCLUDES)) $(MPI_INCLUDES) -DAU_PREFIX='""' -DAU_SET=portable -DLANES=4
# NumPy's own threads would only spin, and take the processor from the commands under test.
PYTEST = env OPENBLAS_NUM_THREADS=1 AURICLE_BUILD=$(BUILD) $(VENV)/bin/pytest -q -rs
IN_PARALLEL := -n auto --maxprocesses 4 --dist loadfile

# The harness runs under ASan in any case, so an instrumented build leaves it to the plain one. So it does with the
# tests of the scripts, the browser and the shells, and with the tour of every config on sample listeners.
ifeq ($(SANITIZE)$(COVERAGE),)
include tests/cuda/harness.mk
else
PYTEST += --ignore tests/cuda --ignore tests/scripts $(if $(SANITIZE),--ignore tests/python) --ignore tests/cli/test_pages.py
PYTEST_FLAGS += -k 'not (real_shell or every_config_trains_with_no_data)'
endif
include tests/fuzz/fuzz.mk

.PHONY: wheel test-programs run-pytest check quick-ops quick-pytest lint-changes lint run-linters format coverage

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

wheel: all $(VENV)/ready
	@$(VENV)/bin/python tools/make_wheel.py $(BUILD) $(BUILD)/wheels

test-programs: all $(TEST_PROGRAMS) $(HARNESS_PARTS) $(VENV)/ready

test:
	@scripts/requirements.sh install build test
	@$(MAKE) --no-print-directory test-programs
ifeq ($(ONLY),)
	@$(MAKE) --no-print-directory --keep-going --output-sync run-pytest $(addprefix run-,$(TEST_PROGRAMS))
else
	@tools/run_chosen_tests.sh "$$ONLY" '$(PYTEST)' $(TEST_PROGRAMS)
endif

run-pytest:
	@$(PYTEST) $(IN_PARALLEL) $(PYTEST_FLAGS) tests

$(addprefix run-,$(TEST_PROGRAMS)): run-%:
	@OMP_WAIT_POLICY=passive $*

# `make check`: the C tests that are quick, the Python tests that are marked so, and the linters on what differs from BASE.
BASE ?= HEAD
QUICK_PROGRAMS := $(filter-out %/test_ops %/test_backend %/test_real_cudnn,$(TEST_PROGRAMS))
check:
	@scripts/requirements.sh install build test lint
	@$(MAKE) --no-print-directory all $(QUICK_PROGRAMS) $(BUILD)/tests/nn/test_ops $(VENV)/ready
	@$(MAKE) --no-print-directory --keep-going --output-sync quick-pytest lint-changes quick-ops $(addprefix run-,$(QUICK_PROGRAMS))

# Of the op table: the gradients, and this processor's kernels.
quick-ops:
	@for chosen in 'every_op*' 'gradients*' '$(BEST_SET)_matches*'; do \
		AURICLE_TEST_FILTER="$$chosen" OMP_WAIT_POLICY=passive $(BUILD)/tests/nn/test_ops || exit 1; done

quick-pytest:
	@$(PYTEST) -m quick $$(grep -l pytest.mark.quick tests/*/test_*.py)

lint-changes:
	@git rev-parse -q --verify '$(BASE)^{commit}' >/dev/null || \
		{ echo "error: '$(BASE)' is no commit here, so nothing shows what has changed; 'make lint' checks every file" >&2; exit 1; }
	@{ git diff --name-only --relative '$(BASE)' --; git ls-files --others --exclude-standard; } | tools/lint.sh $(VENV) $(ANALYSED_FLAGS)

lint:
	@scripts/requirements.sh install build test lint
	@$(MAKE) --no-print-directory run-linters

run-linters: $(VENV)/ready
	@printf '%s\n' $(LINTED) | tools/lint.sh $(VENV) $(ANALYSED_FLAGS)

format: $(VENV)/ready
	@$(shell scripts/requirements.sh tool clang-format) -i $(filter %.c %.h %.cu %.cuh %.cpp %.js,$(LINTED))
	@$(VENV)/bin/ruff check -q --select I --fix . && $(VENV)/bin/ruff format -q .

# Editors look for the database in the build folder, and some only beside the source.
all: $(BUILD)/compile_commands.json
$(call remember,analysed,$(CURDIR) $(filter %.c,$(LINTED)))
$(BUILD)/compile_commands.json: $(BUILD)/analysed Makefile tests/tests.mk
	@tools/make_compile_commands.sh $(filter %.c,$(LINTED)) -- $(CC) $(ANALYSED_FLAGS) $(WARNINGS) >$@
compile_commands.json: $(BUILD)/compile_commands.json
	@ln -sf $< $@

# Counts start afresh, so that the report is of this run's tests alone. Threads share the counters and may garble one.
COVERED := $(BUILD)/coverage
coverage:
	@[ ! -d $(COVERED) ] || find $(COVERED) -name '*.gcda' -delete
	@$(MAKE) --no-print-directory test COVERAGE=1 BUILD=$(COVERED) NVCC= CFLAGS='-O1 -g1'
	@mkdir -p $(COVERED)/report
	@$(VENV)/bin/gcovr --root . --exclude tests/ --gcov-ignore-parse-errors all --print-summary \
		--html-details $(COVERED)/report/index.html $(COVERED)/obj
	@echo "The report is $(COVERED)/report/index.html"
