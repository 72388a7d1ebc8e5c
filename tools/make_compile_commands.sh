#!/usr/bin/env bash
# Prints a compilation database for editors and analysers: make_compile_commands.sh FILE... -- COMPILER FLAG...
set -euo pipefail

# As a JSON string.
quote() {
    local text=${1//\\/\\\\}
    printf '"%s"' "${text//\"/\\\"}"
}

files=()
while [[ $1 != -- ]]; do
    files+=("$1")
    shift
done
shift

folder=$(quote "$PWD")
words=$(for word in "$@"; do printf '%s, ' "$(quote "$word")"; done)
separator='['
for file in "${files[@]}"; do
    printf '%s\n{"directory": %s, "file": "%s", "arguments": [%s"-c", "%s"]}' "$separator" "$folder" "$file" "$words" "$file"
    separator=,
done
printf '\n]\n'
