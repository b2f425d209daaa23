#!/bin/bash
# Run an auction with kcat, print its allocation, and click on the ad in slot 1.
# usage: auction.sh QUERY_TEXT
set -euo pipefail

broker=${SLOTWISE_BROKER:-127.0.0.1:9092}
prefix=${SLOTWISE_PREFIX:-slotwise}
id=kcat-$(date +%s)-$$
text=$(jq --null-input --arg text "${1:?usage: auction.sh QUERY_TEXT}" '$text')

publish() { kcat -P -b "$broker" -t "$prefix.$1" <<< "$2"; }

# Publishing would make a missing topic, without the settings that the workers need. Reading fails.
kcat -C -b "$broker" -t "$prefix.allocations" -o end -e -q > /dev/null

publish queries "{\"id\": \"$id\", \"text\": $text, \"slots\": 2}"

# An allocation's key is its query's id. Look among the latest until it is there.
for _ in $(seq 100); do
    allocation=$(
        kcat -C -b "$broker" -t "$prefix.allocations" -o -1000 -e -q -f '%k %s\n' |
            sed -n "s/^$id //p" | uniq
    )
    [ -z "$allocation" ] || break
    sleep 0.2
done
echo "${allocation:?none came. Is a worker running?}"

publish events "{\"type\": \"click\", \"query_id\": \"$id\", \"slot\": 1}"
