#!/bin/sh
# Denoises whatever is new in one folder into another, and lists the night's scenes in index.html.
# It prints only what failed or needs a look, as cron wants, and then exits with 1.
# Usage: nightly.sh INCOMING DENOISED [nlb options...]
set -eu
incoming=$1 denoised=$2
shift 2
nlb=${NLB:-nlb}
export NLB_CONFIG="${NLB_CONFIG:-$(dirname "$0")/nightly.toml}"
began=$(date +%Y-%m-%dT%H:%M:%S%z)
result=0

mkdir -p "$denoised/reports"
nice "$nlb" batch "$incoming" --out-dir "$denoised" \
  --report "$denoised/reports/$(date +%Y-%m-%dT%H%M%S)-$$.json" "$@" || result=$?
"$nlb" status "$denoised" --html "$denoised/index.html"
if ! tonight=$("$nlb" status "$denoised" --since "$began" --check); then
  printf '%s\n' "$tonight"
  [ "$result" -ne 0 ] || result=1
fi
exit "$result"
