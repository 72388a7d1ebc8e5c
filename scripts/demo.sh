#!/usr/bin/env bash
# Trains a small SRGAN, exports it, and upsamples the KEMAR file that libmysofa installs with it and with the shipped
# model. A page then sets both beside interpolation.
set -euo pipefail

build=${1:-build}
auricle=$build/bin/auricle
demo=${DEMO:-$build/demo}
kemar=${KEMAR:-/usr/share/libmysofa/MIT_KEMAR_normal_pinna.sofa}
mark=$demo/.made-by-the-demo

step() { printf '\n== %s\n' "$*"; }

# Every file in the demo's folder is written again, so it must be the demo's own: the build's, or one that it began.
if [[ -n ${DEMO:-} && ! -e $mark && -n $(ls -A -- "$demo" 2>/dev/null) ]]; then
    echo "error: $demo: holds other files; set DEMO to a new or empty folder" >&2
    exit 1
fi
mkdir -p -- "$demo"
touch -- "$mark"

step "Training an SRGAN for a moment, on synthetic listeners"
[[ -d $demo/samples ]] || "$auricle" sample --count 20 -o "$demo/samples"
"$auricle" train --config srgan_20to1280_fast.ini --data "$demo/samples" --out "$demo/run" --overwrite \
    --set train.epochs=10
"$auricle" export "$demo/run" -o "$demo/srgan.safetensors"

step "Keeping 20 of the directions of MIT's KEMAR (Gardner and Martin 1995), a real head that neither model has seen"
"$auricle" convert "$kemar" -o "$demo/kemar.sofa"
"$auricle" subsample "$kemar" --layout cube20 -o "$demo/sparse.sofa"

# Writes the named file, and scores it. The other words choose the method.
upsample() {
    "$auricle" upsample "$demo/sparse.sofa" "${@:2}" --grid "$kemar" -o "$demo/$1"
    "$auricle" eval "$kemar" "$demo/$1" --exclude "$demo/sparse.sofa"
}

step "Interpolating the others, as players do"
upsample interpolated.sofa --method barycentric
step "Upsampling them with the SRGAN that was just trained"
upsample srgan.sofa --model "$demo/srgan.safetensors"
step "Upsampling them with the shipped model"
upsample upsampled.sofa

"$auricle" eval "$kemar" "$demo/upsampled.sofa" --also "$demo/srgan.sofa" --exclude "$demo/sparse.sofa" \
    --label "The shipped model" --label "The SRGAN that you just trained" --report "$demo/index.html" >/dev/null
printf '\nPut on headphones, and open this page:\n%s\n' "$(realpath "$demo/index.html")"
