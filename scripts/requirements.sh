#!/usr/bin/env bash
# Names (check) or installs (install) the Debian or Ubuntu packages that are missing for: build, fuzz, mpi, test, lint.
set -euo pipefail

action=${1:?usage: requirements.sh check|install build|fuzz|mpi|test|lint...}
shift
missing=()

program() { command -v "$1" >/dev/null || missing+=("$2"); }
library() { pkg-config --exists "$1" 2>/dev/null || missing+=("$2"); }

for purpose in "$@"; do
    case $purpose in
    build)
        compiler=${CC:-cc}
        program "${compiler%% *}" build-essential
        program pkg-config pkg-config
        library netcdf libnetcdf-dev
        library hdf5 libhdf5-dev
        library fftw3 libfftw3-dev
        library sndfile libsndfile1-dev
        library soxr libsoxr-dev
        library lapacke liblapacke-dev
        library qhull_r libqhull-dev
        library libmysofa libmysofa-dev
        library inih libinih-dev
        library libcjson libcjson-dev
        library libxxhash libxxhash-dev
        ;;
    test)
        library cmocka libcmocka-dev
        library mpi-c libopenmpi-dev
        program mpirun openmpi-bin
        program g++ g++
        program curl curl
        python3 -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
        ;;
    fuzz)
        program clang-14 clang-14
        compgen -G '/usr/lib/llvm-14/lib/clang/*/lib/linux/libclang_rt.fuzzer-*' >/dev/null || missing+=(libclang-rt-14-dev)
        ;;
    mpi) library mpi-c libopenmpi-dev ;;
    lint)
        program clang-format-14 clang-format-14
        program clang-tidy-14 clang-tidy-14
        program shellcheck shellcheck
        compgen -G '/usr/lib/llvm-14/lib/clang/*/include/omp.h' >/dev/null || missing+=(libomp-14-dev)
        ;;
    *)
        echo "requirements.sh: found '$purpose', expected build, fuzz, mpi, test or lint" >&2
        exit 2
        ;;
    esac
done

((${#missing[@]})) || exit 0

if [[ $action != install ]] || ! command -v apt-get >/dev/null; then
    echo "Missing packages. On Debian or Ubuntu, install them with:" >&2
    echo "    sudo apt-get install ${missing[*]}" >&2
    exit 1
fi

echo "Installing missing packages: ${missing[*]}" >&2
as_root=(env DEBIAN_FRONTEND=noninteractive)
((EUID == 0)) || as_root=(sudo "${as_root[@]}")
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}"
