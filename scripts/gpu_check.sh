#!/usr/bin/env bash
# Tries the GPU, and writes gpu-check.txt: the machine, the build, the self-test, the ten-step fixtures and the timings
# beside PyTorch's. A step that fails does not stop the others. Run by `make gpu-check`.
set -uo pipefail

build=${1:-build}
report=${REPORT:-gpu-check.txt}
auricle=$build/bin/auricle
failed=()

note() {
    printf '\n== %s\n' "$1"
    shift
    "$@" 2>&1
}

check() {
    echo "checking: $1" >&2
    note "$@" || failed+=("$1")
}

if [[ -s $report && $(head -n 3 -- "$report" | tr '\n' ' ') != ' == Version '* ]]; then
    echo "error: $report: is not an earlier report, and would be replaced; move it, or set REPORT" >&2
    exit 1
fi

ten_steps() { make -s BUILD="$build" "$build/bin/test_on_gpu" && "$build/bin/test_on_gpu"; }

{
    note Version "$auricle" --version
    note System uname -srm
    note GPUs nvidia-smi --query-gpu=name,compute_cap,driver_version,memory.total --format=csv
    note Build make -s BUILD="$build" summary
    check "self-test in fp32" "$auricle" selftest --device cuda
    check "self-test without cuDNN" "$auricle" selftest --device cuda --plain
    check "self-test in tf32" "$auricle" selftest --device cuda --precision tf32
    check "self-test in bf16" "$auricle" selftest --device cuda --precision bf16
    check "ten steps against PyTorch's" ten_steps
    check "the SRGAN's layers" "$auricle" bench --device cuda
    # PyTorch is a large download, which is not worth making for a GPU that does not run.
    if "$auricle" bench --device cuda --workload pinn >/dev/null 2>&1; then
        check "speed beside PyTorch" env AURICLE="$auricle" scripts/compare_speed.py --device cuda
    else
        note "speed beside PyTorch" echo "skipped, since the GPU does not run"
    fi
    printf '\n== Failed: %d\n' "${#failed[@]}"
} >"$report" || exit 1

for step in "${failed[@]}"; do echo "FAILED: $step" >&2; done
echo "wrote $report; please send it to Auricle's developers, whether or not it passed" >&2
((${#failed[@]} == 0))
