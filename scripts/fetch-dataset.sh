#!/usr/bin/env bash
# Downloads a public HRTF collection. It has been tested against a loopback server only, never against the real site.
set -euo pipefail

site=${AURICLE_DATASET_URL:-https://sofacoustics.org/data/database}

usage() {
    cat <<END
usage: fetch-dataset.sh COLLECTION [FOLDER [PATTERN]]

Downloads the SOFA files of a collection listed at $site
(such as ari, hutubs, listen or sonicom) into FOLDER, by default datasets/COLLECTION. PATTERN is an extended regular
expression that file names must match; by default it picks one file for each measurement of a listener.
Files that are already there are kept. Each collection has its own licence: see 'auricle inspect FILE'.

example:
  scripts/fetch-dataset.sh ari datasets/ari
END
}

fail() {
    echo "error: $*" >&2
    exit 1
}

case ${1:-} in
-h | --help) usage && exit 0 ;;
'' | -*) usage >&2 && exit 2 ;;
esac
command -v curl >/dev/null || fail "curl is missing; install it with 'sudo apt-get install curl'"

collection=$1
folder=${2:-datasets/$collection}
remote=$collection # the site's name for its folder
usual=.
case $collection in
ari) usual='^hrtf [bcd]_nh' ;;
hutubs) usual='_measured' ;;
listen) remote='listen (hrtf)' ;;
sonicom) remote=axd ;;
esac
pattern=${3:-$usual}
url=$site/${remote// /%20}

download() { curl --fail --silent --show-error --location --globoff --retry 2 --connect-timeout 30 "$@"; }

listing=$(download "$url/") || fail "$url/: cannot list this collection; is its name right?"
mkdir -p -- "$folder"
part=
trap '[[ -z $part ]] || rm -f -- "$part"' EXIT
found=0
failed=0
while IFS= read -r link; do
    link=${link##*/}
    name=$(printf '%b' "${link//%/\\x}")
    [[ $name != */* && $name != .* && $name =~ $pattern ]] || continue
    found=$((found + 1))
    [[ -s $folder/$name ]] && continue
    echo "$name" >&2
    [[ ! -L $folder/$name ]] || fail "$folder/$name: is a link that leads nowhere; remove it, and run this again"
    part=$(mktemp -- "$folder/.download.XXXXXXXX")
    chmod -- "$(umask -S),a-x" "$part"
    if download --output "$part" "$url/${link// /%20}" && [[ $(head -c 4 -- "$part" | tr -cd '[:upper:]') =~ ^(HDF|CDF) ]]; then
        mv -- "$part" "$folder/$name"
    else
        rm -f -- "$part"
        echo "error: $url/$link: the download failed, or is not a SOFA file" >&2
        failed=$((failed + 1))
    fi
done < <(grep -oiE 'href="[^"]+\.sofa"' <<<"$listing" | cut -d '"' -f 2 | sort -u)

((found)) || fail "$url/: lists no SOFA files that match '$pattern'"
((failed == 0)) || fail "$failed of $found files are missing; run this again to fetch only those"
echo "$found files are in $folder"
