"""The products' ids in order, all together and by advertiser, for those who page through them."""

from collections import defaultdict
from itertools import islice

from sortedcontainers import SortedList


class Directory:
    def __init__(self) -> None:
        self._ids: defaultdict[str, SortedList] = defaultdict(SortedList)  # all are under ""

    def add(self, id: str, advertiser: str) -> None:
        for key in {"", advertiser}:
            self._ids[key].add(id)

    def remove(self, id: str, advertiser: str) -> None:
        for key in {"", advertiser}:
            self._ids[key].remove(id)
            if not self._ids[key]:
                del self._ids[key]

    def after(self, id: str, advertiser: str, count: int) -> list[str]:
        ids = self._ids.get(advertiser)
        return list(islice(ids.irange(id, inclusive=(False, True)), count)) if ids else []
