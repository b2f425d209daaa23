#!/bin/bash
# Print each advertiser's balance in micros, from the charges that the topic holds, with kcat and jq.
set -euo pipefail

# kcat sees the end of a partition only in a pause, so on a busy topic it needs a time to stop at.
now_ms=$((($(date +%s) + 1) * 1000))

kcat -C -b "${SLOTWISE_BROKER:-127.0.0.1:9092}" -t "${SLOTWISE_PREFIX:-slotwise}.charges" \
    -X check.crcs=true -o "e@$now_ms" -e -q |
    jq --slurp --raw-output '
        unique_by(.id)          # a record that a crash repeated has the same id
        | group_by(.advertiser)[]
        | "\(.[0].advertiser) \(map(.amount_micros) | add)"'
