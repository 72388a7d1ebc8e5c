#!/usr/bin/env bash
# Runs the linters that suit each of the files on standard input: lint.sh VENV CLANG_FLAG... <LIST
# All of them run, and the status is 1 if any has found something.
set -uo pipefail

venv=$1
shift
formatted=()
analysed=()
shell=()
python=()
while read -r file; do
    [[ -f $file && $file != tests/fixtures/* ]] || continue
    case $file in
    *.c | *.h)
        formatted+=("$file")
        # A header is analysed through its source file.
        [[ ! -f ${file%.?}.c ]] || analysed+=("${file%.?}.c")
        ;;
    *.cu | *.cuh | *.cpp | *.js) formatted+=("$file") ;;
    *.sh | *.slurm | .ci/run) shell+=("$file") ;;
    *.py) python+=("$file") ;;
    esac
done

status=0
if ((${#formatted[@]})); then
    "$(scripts/requirements.sh tool clang-format)" --dry-run --Werror "${formatted[@]}" || status=1
fi
if ((${#shell[@]})); then
    shellcheck "${shell[@]}" || status=1
fi
if ((${#python[@]})); then
    "$venv/bin/ruff" check -q "${python[@]}" || status=1
    "$venv/bin/ruff" format -q --check "${python[@]}" || status=1
fi
# The tests have no types, and the other files are checked together, since they import each other.
if printf '%s\n' "${python[@]}" | grep -qv -e '^tests/' -e '^$'; then
    "$venv/bin/mypy" --no-error-summary scripts tools examples python setup.py || status=1
fi
if ((${#analysed[@]})); then
    printf '%s\n' "${analysed[@]}" | sort -u |
        xargs -P "$(nproc)" -I {} "$(scripts/requirements.sh tool clang-tidy)" --quiet {} -- -fno-caret-diagnostics "$@" || status=1
fi
exit $status
