#!/usr/bin/env bash
# Prints the man page, from the program's own help so that the two cannot drift: make_manual.sh PROGRAM
set -euo pipefail
auricle=$1
literal() { sed -e 's/\\/\\e/g' -e 's/-/\\-/g'; }

# A help has four paragraphs: the usage, the summary, the options and an example. All but the example are refilled, so
# that they fit the reader's terminal.
format() {
    awk '
        function text(line) { sub(/^ +/, "", line); print "\\&" line }
        !NF { paragraph++; print ".PP"; next }
        paragraph == 2 && /^  \\-/ {
            sub(/^ +/, "")
            gap = index($0, "  ")
            print ".TP\n\\fB" (gap ? substr($0, 1, gap - 1) : $0) "\\fR"
            if (gap) text(substr($0, gap))
            next
        }
        paragraph == 3 && /^example:/ { print "For example:\n.nf"; next }
        paragraph == 3 { print "\\&" $0; next }
        { text($0) }
        END { print ".fi" }'
}

cat <<END
.TH AURICLE 1 "" "$("$auricle" --version)"
.nh
.ad l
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
"$auricle" --help | awk '/^  [a-z]+ +[A-Z]/ { print $1 }' | while read -r command; do
    echo ".SS $command"
    "$auricle" "$command" --help | literal | format
done
cat <<END
.SH EXIT STATUS
0 when done, 1 on failure, 2 for wrong usage.
.SH SEE ALSO
The manual is in share/doc/auricle under the installation's prefix.
END
