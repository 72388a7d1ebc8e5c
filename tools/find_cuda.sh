#!/usr/bin/env bash
# Finds what of CUDA can be built here, by compiling, and prints it as make variables. It never fails: what is left out
# gets a reason. Reads NVCC, CUDNN, NCCL and CUDA_ARCH, where "auto" asks it to look.
set -u

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

without_cuda() {
    echo "CUDA_SUMMARY := not built, since $1" | tr -d '#$'\'
    exit 0
}

is_off() { [[ -z $1 || $1 == 0 || $1 == no || $1 == off ]]; }
first_error() { { grep -i -m1 'error\|fatal' "$work/log" || head -n1 "$work/log"; } | cut -c1-160 | tr -d '#$"`'\'; }

is_off "$NVCC" && without_cuda "NVCC is switched off"
[[ $NVCC == auto ]] && NVCC=$(command -v nvcc || echo /usr/local/cuda/bin/nvcc)
nvcc=$(command -v "$NVCC") || without_cuda "there is no nvcc; install the CUDA toolkit, or set NVCC"
root=$(dirname "$(dirname "$(realpath "$nvcc")")")
version=$("$nvcc" --version 2>/dev/null | sed -n 's/.*release \([0-9]*\.[0-9]*\).*/\1/p')
major=${version%.*}
((${major:-0} >= 11)) || without_cuda "nvcc ${version:-of unknown version} is older than 11.0, the first with C++17"

# Code for one compute capability also runs on the later ones of its generation, and the PTX on newer generations.
if [[ $CUDA_ARCH == auto ]]; then
    known=$("$nvcc" --list-gpu-code 2>/dev/null || printf 'sm_%s\n' 60 70 75 80)
    CUDA_ARCH=$(grep -x 'sm_\(60\|70\|75\|80\|90\|100\|110\|120\)' <<<"$known")
fi
capabilities=$(tr ', ' '\n' <<<"$CUDA_ARCH" | tr -dc '0-9\n' | grep . | sort -n | xargs)
flags=(-std=c++17 --extended-lambda -I. -Wno-deprecated-gpu-targets)

# The toolkit's own layout, conda's, Debian's and pip's.
prefixes=("$root" "$root"/targets/* "$(dirname "$(dirname "$nvcc")")" ${CONDA_PREFIX:+"$CONDA_PREFIX"} /usr)
while read -r packages; do
    prefixes+=("$packages"/nvidia/*)
done < <(python3 -c 'import site; print(*site.getsitepackages(), sep="\n")' 2>/dev/null)

# Prints the first file of that pattern, in any of the folders after it or their usual subfolders.
find_file() {
    local pattern=$1 folder
    shift
    for folder in "$@"; do
        compgen -G "$folder/$pattern" || compgen -G "$folder/include/$pattern" || compgen -G "$folder/lib64/$pattern" ||
            compgen -G "$folder/lib/$pattern" || compgen -G "$folder/*/*-linux-gnu/$pattern"
    done | head -n1
}

# pip's packages have no link without a version, so a library is named by its file.
link_flags() { echo "-L$(dirname "$1") -Xlinker -l:$(basename "$1") -Xlinker -rpath=$(dirname "$1")"; }
find_library() { find_file "lib$1.so" "${@:2}" | grep . || find_file "lib$1.so.[0-9]*" "${@:2}"; }
compiles() { "$nvcc" "$@" "${flags[@]}" "-arch=compute_${capabilities##* }" -c -o "$work/probe.o" >"$work/log" 2>&1; }

libraries=
for name in cublas cufft; do
    file=$(find_library $name "${prefixes[@]}")
    header=$(find_file "$name*.h" "${prefixes[@]}")
    [[ -n $file && -n $header ]] || without_cuda "the toolkit of $nvcc has no $name"
    libraries+=" $(link_flags "$file")"
    [[ $header == /usr/include/* ]] || flags+=("-I$(dirname "$header")")
done

# An old nvcc may refuse the system's compiler or its headers, and take an older one.
if ! compiles kernels/cuda/indexing.cu; then
    reason="nvcc $version cannot compile it ($(first_error)); a newer toolkit may"
    for host in g++-{13,12,11,10,9} none; do
        command -v "$host" >/dev/null && compiles -ccbin "$host" kernels/cuda/indexing.cu && break
    done
    [[ $host == none ]] && without_cuda "$reason"
    flags+=(-ccbin "$host")
fi

# $1: the library's name in capitals, $2: its setting, which may name its header or its folder.
optional() {
    local name=${1,,} places=("${prefixes[@]}") header file summary
    [[ $2 == auto || $2 == 1 ]] || places=("$2" "$(dirname "$2")")
    header=$(find_file "$name.h" "${places[@]}")
    file=$(find_library "$name" "$(dirname "$(dirname "$header")")" "${places[@]}" /usr)
    if is_off "$2"; then
        summary="left out, since $1 is switched off"
    elif [[ -z $header || -z $file ]]; then
        summary="left out, since $name.h and lib$name.so are not both found; set $1 to the folder that holds them"
        [[ $2 == auto || $2 == 1 ]] || summary="left out, since $2 does not hold $name.h and lib$name.so"
    else
        local own=("-DAU_WITH_$1")
        [[ $header == /usr/include/* ]] || own+=("-I$(dirname "$header")")
        if compiles "${own[@]}" "${first[@]}" "kernels/cuda/$name.cu"; then
            first+=("${own[@]}")
            libraries+=" $(link_flags "$file")"
            summary=$file
        else
            summary="left out, since the calls that Auricle makes do not compile with $header ($(first_error))"
        fi
    fi
    echo "${1}_SUMMARY := $summary"
}

first=()
optional CUDNN "$CUDNN"
optional NCCL "$NCCL"
echo "FOUND_NVCC := $nvcc"
echo "CAPABILITIES := $capabilities"
echo "FOUND_FLAGS := ${first[*]} ${flags[*]}"
echo "FOUND_LIBRARIES :=$libraries"
echo "CUDA_SUMMARY := nvcc $version, for compute capabilities $capabilities"
