#!/usr/bin/env bash
# Names (check) or installs (install) the packages that are missing for: build, fuzz, mpi, test, lint.
# "tool NAME" prints the command for one of LLVM's tools.
set -euo pipefail

action=${1:?usage: requirements.sh check|install build|fuzz|mpi|test|lint...}
shift
debian=()
conda=()
from_source=()

# The layout of the code is checked with LLVM 14 where there is one, and otherwise with the distribution's own.
tool() { if command -v "$1-14" >/dev/null; then echo "$1-14"; else echo "$1"; fi; }

# The last two arguments of each are the Debian package and the conda-forge one, if there is one.
lack() {
    debian+=("$1")
    [[ -z $2 ]] || conda+=("$2")
}
program() { command -v "$1" >/dev/null || lack "$2" "$3"; }
library() {
    ! pkg-config --exists "$1" 2>/dev/null || return 0
    lack "$2" "$3"
    [[ -n $3 ]] || from_source+=("$1")
}
mpi() { command -v mpicc >/dev/null || library mpi-c libopenmpi-dev openmpi; }

# "-14" where that is installed or on offer.
llvm_suffix() {
    if command -v "$1-14" >/dev/null || { ! command -v "$1" >/dev/null && apt-cache show "$1-14" &>/dev/null; }; then
        echo -14
    fi
}

if [[ $action == tool ]]; then
    tool "$1"
    exit
fi

for purpose in "$@"; do
    case $purpose in
    build)
        compiler=${CC:-cc}
        program "${compiler%% *}" build-essential c-compiler
        program make make make
        program pkg-config pkg-config pkg-config
        library netcdf libnetcdf-dev libnetcdf
        library hdf5 libhdf5-dev hdf5
        library fftw3 libfftw3-dev fftw
        library sndfile libsndfile1-dev libsndfile
        library soxr libsoxr-dev soxr
        library lapacke liblapacke-dev liblapacke
        library qhull_r libqhull-dev qhull
        library libmysofa libmysofa-dev ""
        library inih libinih-dev ""
        library libcjson libcjson-dev cjson
        library libxxhash libxxhash-dev xxhash
        ;;
    test)
        library cmocka libcmocka-dev cmocka
        mpi
        program mpirun openmpi-bin openmpi
        program g++ g++ cxx-compiler
        program cmake cmake cmake
        program git git git
        program curl curl curl
        program ffmpeg ffmpeg ffmpeg
        program pipewire pipewire-bin ""
        program zsh zsh zsh
        program man man-db ""
        # Ubuntu has Chromium only as a snap, so the tests of the pages are skipped there.
        if grep -qs '^ID=debian' /etc/os-release; then program chromedriver chromium-driver ""; fi
        python3 -c 'import ensurepip' 2>/dev/null || lack python3-venv python
        ;;
    fuzz)
        suffix=$(llvm_suffix clang)
        program "clang$suffix" "clang$suffix" clang
        compgen -G "$("clang$suffix" -print-resource-dir 2>/dev/null)/lib/*/libclang_rt.fuzzer*" >/dev/null ||
            lack "libclang-rt$suffix-dev" compiler-rt
        ;;
    mpi) mpi ;;
    lint)
        suffix=$(llvm_suffix clang-tidy)
        program "$(tool clang-format)" "clang-format$suffix" clang-format
        program "clang-tidy$suffix" "clang-tidy$suffix" clang-tools
        program shellcheck shellcheck shellcheck
        compgen -G "/usr/lib/llvm${suffix:--*}/lib/clang/*/include/omp.h" >/dev/null ||
            [[ -e ${CONDA_PREFIX:-/nowhere}/include/omp.h ]] || lack "libomp$suffix-dev" llvm-openmp
        ;;
    *)
        echo "requirements.sh: found '$purpose', expected build, fuzz, mpi, test or lint" >&2
        exit 2
        ;;
    esac
done

((${#debian[@]})) || exit 0

# sudo may ask for a password only where someone can type it.
as_root=(env DEBIAN_FRONTEND=noninteractive)
can_install() {
    [[ $action == install ]] && command -v apt-get >/dev/null || return 1
    (($(id -u) != 0)) || return 0
    as_root=(sudo "${as_root[@]}")
    command -v sudo >/dev/null && { sudo -n true 2>/dev/null || { [[ -t 0 ]] && sudo true; }; }
}

if ! can_install; then
    cat >&2 <<END
Some packages are missing. On Debian or Ubuntu, run this, or ask your administrator to:
    sudo apt-get install ${debian[*]}
Without root, these conda packages serve:
    conda install -c conda-forge ${conda[*]}
    export PKG_CONFIG_PATH=\$CONDA_PREFIX/lib/pkgconfig LDFLAGS=-Wl,-rpath,\$CONDA_PREFIX/lib
END
    ((${#from_source[@]} == 0)) || echo "Build these small ones from source into \$CONDA_PREFIX: ${from_source[*]}" >&2
    exit 1
fi

echo "Installing missing packages: ${debian[*]}" >&2
"${as_root[@]}" apt-get update -qq
# With the lists up to date, other versions of LLVM may be on offer.
for i in "${!debian[@]}"; do
    case ${debian[i]} in
    clang | clang-format | clang-tidy) pinned=${debian[i]}-14 ;;
    libomp-dev | libclang-rt-dev) pinned=${debian[i]%-dev}-14-dev ;;
    *) continue ;;
    esac
    if apt-cache show "$pinned" &>/dev/null && ! command -v clang-tidy >/dev/null; then debian[i]=$pinned; fi
done
"${as_root[@]}" apt-get install -y -qq --no-install-recommends "${debian[@]}"
