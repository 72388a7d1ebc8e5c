#!/usr/bin/env bash
# Trains, upsamples and scores on listeners derived from the KEMAR file that libmysofa installs.
set -euo pipefail

build=${1:-build}
auricle=$build/bin/auricle
demo=$build/demo
kemar=${KEMAR:-/usr/share/libmysofa/MIT_KEMAR_normal_pinna.sofa}

step() { printf '\n== %s\n' "$*"; }

rm -rf "$demo"
mkdir -p "$demo"
step "Upsampling MIT's KEMAR (Gardner and Martin 1995) from 19 directions, with the shipped model"
"$auricle" subsample "$kemar" --layout lap19 -o "$demo/kemar19.sofa"
"$auricle" upsample "$demo/kemar19.sofa" --grid "$kemar" -o "$demo/kemar.sofa"
"$auricle" eval "$kemar" "$demo/kemar.sofa" --exclude "$demo/kemar19.sofa" --report "$demo/kemar.html"

step "Deriving 12 imaginary listeners from it"
"$build/bin/demo-population" "$kemar" "$demo/train" 12
mkdir "$demo/val"
mv "$demo"/train/listener1[01].sofa "$demo/val"
mv "$demo/train/listener12.sofa" "$demo/unseen.sofa"

step "Training on 9 of them, validating on 2"
"$auricle" train --config srgan_20to1280_fast.ini --data "$demo/train" --val "$demo/val" --out "$demo/run" \
    --set train.epochs=40 --set train.validate_every=10 \
    --set data.sample_rate=44100 --set data.cache=off 2> >(grep --line-buffered -v '^epoch [0-9]*  train' >&2)

step "Upsampling the last one from 20 directions"
"$auricle" subsample "$demo/unseen.sofa" --layout cube20 -o "$demo/sparse.sofa"
"$auricle" upsample "$demo/sparse.sofa" --model "$demo/run" --grid "$demo/unseen.sofa" -o "$demo/dense.sofa"
"$auricle" upsample "$demo/sparse.sofa" --method barycentric --grid "$demo/unseen.sofa" -o "$demo/barycentric.sofa"

step "The model's error"
"$auricle" eval "$demo/unseen.sofa" "$demo/dense.sofa"
step "Barycentric interpolation's error"
"$auricle" eval "$demo/unseen.sofa" "$demo/barycentric.sofa"

cat <<END

This is only a demonstration: every listener came from one dummy head, so the scores say nothing about people.
The files are in $demo. For real work, scripts/fetch-dataset.sh downloads measured collections.
END
