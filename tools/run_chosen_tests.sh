#!/usr/bin/env bash
# Runs the tests whose name, or whose file's name, holds a pattern: run_chosen_tests.sh PATTERN PYTEST C_PROGRAM...
# The pattern may also be a test file's path, or pytest's FILE::TEST. It is an error if it matches no test.
set -uo pipefail

pattern=$1
read -ra pytest <<<"$2"
shift 2
# A test file may be named by any path to it, or by its name alone.
file=${pattern%%::*}
if [[ $file == *.c || $file == *.py ]]; then
    for found in tests/*/"${file##*/}"; do
        [[ ! -e $found ]] || pattern=$found${pattern#"$file"}
    done
fi
pattern=${pattern// /_}

status=0
matched=false

for program in "$@"; do
    filter="*$pattern*"
    [[ /tests/${program##*/tests/}.c != *"$pattern"* ]] || filter='*'
    said=$(AURICLE_TEST_FILTER=$filter OMP_WAIT_POLICY=passive "$program" 2>&1) && passed=true || passed=false
    if ! $passed || [[ $said == *'[ RUN      ]'* ]]; then
        printf '%s\n%s\n' "$program" "$said"
        matched=true
    fi
    $passed || status=1
done

chosen=(-k "$pattern" tests)
[[ ! -e ${pattern%%::*} || $pattern != tests/* ]] || chosen=("$pattern")
if [[ $pattern != *.c ]]; then
    "${pytest[@]}" "${chosen[@]}"
    case $? in
    0) matched=true ;;
    5) ;; # pytest chose no test
    *) exit 1 ;;
    esac
fi

if ! $matched; then
    echo "error: no test, and no file of tests, has '$pattern' in its name" >&2
    exit 2
fi
exit $status
