#!/bin/sh
# Denoises whatever is new in one folder into another. Silent unless something fails, as cron wants.
# Usage: nightly.sh INCOMING DENOISED [nlb options...]
set -eu
incoming=$1 denoised=$2
shift 2

mkdir -p "$denoised/reports"
exec nice "${NLB:-nlb}" batch "$incoming" --out-dir "$denoised" --format COG --quiet \
  --report "$denoised/reports/$(date +%Y-%m-%dT%H%M%S)-$$.json" "$@"
