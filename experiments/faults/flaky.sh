#!/bin/sh
# A simulator that fails, crashes, hangs and leaves helpers behind, each at points of its own choosing.
# Usage: flaky.sh TRACE X Y. It appends a line to TRACE as it starts, and one as it ends.
# It has no licence while the file TRACE.outage exists.
ulimit -c 0
trace=$1 point="$2,$3"
note() { echo "$1 $point ${PWD##*/} $2" >> "$trace"; }
note start
fate=$(($(echo "$point" | cksum | cut -d ' ' -f 1) % 100))
sleep "0.$((fate % 3))$((fate % 7))"
if [ -e "$trace.outage" ]; then
    note end outage
    echo "no licence" >&2
    exit 1
elif [ "$fate" -lt 3 ]; then
    note end timeout
    sleep 600 &
    wait
elif [ "$fate" -lt 8 ]; then
    note end failed
    kill -SEGV $$
elif [ "$fate" -lt 14 ]; then
    note end failed
    echo "singular matrix" >&2
    exit 1
elif [ "$fate" -lt 20 ]; then
    note end failed
    echo "no convergence"
else
    [ "$fate" -lt 30 ] && sleep 600 &
    value=$(awk "BEGIN { printf \"%.17g\", ($2 - 0.3) ^ 2 + 3 * ($3 + 0.4) ^ 2 + sin(9 * $2) }")
    echo "result $value"
    note end "$value"
fi
