#!/bin/bash
# Run an auction with kcat, print its allocation, and click on the ad in slot 1.
# usage: auction.sh QUERY_TEXT
set -euo pipefail

prefix=${SLOTWISE_PREFIX:-slotwise}
topic=$prefix.allocations
id=kcat-$(date +%s)-$$
text=$(jq --null-input --arg text "${1:?usage: auction.sh QUERY_TEXT}" '$text')
kcat=(kcat -b "${SLOTWISE_BROKER:-127.0.0.1:9092}")

publish() { "${kcat[@]}" -P -t "$prefix.$1" <<< "$2"; }

# Asking for a missing topic by name could make it, without the settings that the workers need.
partitions=$(
    "${kcat[@]}" -L -J | jq --arg topic "$topic" '.topics[] | select(.topic == $topic).partitions | length'
)
: "${partitions:?there is no topic $topic. Has a worker run?}"

# An allocation's key is its query's id, and the key's CRC-32 picks the partition. gzip knows how.
crc=$(printf %s "$id" | gzip | tail -c 8 | od -A n -N 4 -t u4)
partition=$((crc % partitions))

# Note the partition's end before the query goes out, or a quick answer would be missed.
end=$("${kcat[@]}" -Q -t "$topic:$partition:-1" | awk '{print $NF}')
publish queries "{\"id\": \"$id\", \"text\": $text, \"slots\": 2}"

# A busy topic has no end to stop at, so read until the answer comes.
exec 3< <(
    exec timeout 30 "${kcat[@]}" -C -t "$topic" -p "$partition" -o "$end" -X check.crcs=true -q -u -f '%k %s\n'
)
answer=$(grep --text --max-count 1 "^$id " <&3 || true)
kill $! 2> /dev/null || true
: "${answer:?none came. Is a worker running?}"
echo "${answer#"$id "}"

publish events "{\"type\": \"click\", \"query_id\": \"$id\", \"slot\": 1}"
