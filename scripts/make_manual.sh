#!/usr/bin/env bash
# Prints the man page, from the program's own help so that the two cannot drift: make_manual.sh PROGRAM
set -euo pipefail
auricle=$1
literal() { sed -e 's/\\/\\e/g' -e 's/-/\\-/g' -e "s/^[.']/\\\\\&&/"; }

cat <<END
.TH AURICLE 1 "" "$("$auricle" --version)"
.SH NAME
auricle, train \\- train networks on head-related transfer functions, upsample listeners, render binaural audio
.SH SYNOPSIS
.B auricle
COMMAND [options]
.PP
.B train
is the same as
.BR "auricle train" .
.SH COMMANDS
END
"$auricle" --help | awk '/^  [a-z]+  / { print $1 }' | while read -r command; do
    printf '.SS %s\n.nf\n' "$command"
    "$auricle" "$command" --help | literal
    echo .fi
done
cat <<END
.SH EXIT STATUS
0 when done, 1 on failure, 2 for wrong usage.
.SH SEE ALSO
The manual is in share/doc/auricle under the installation's prefix.
END
