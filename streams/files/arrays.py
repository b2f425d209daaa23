"""The elements of one JSON array, found without holding or parsing the whole of it.

Only strings and brackets are followed. A missing quote or bracket should cost its own element and
not the rest of the file, so a string ends with its line, a closing brace closes whatever was left
open inside it, and an object that stands where a field's name should starts the next element.
"""

import re

from streams.messages import MAX_MESSAGE_BYTES

KEPT_BYTES = MAX_MESSAGE_BYTES + 1
_FOLLOWED_DEPTH = 256
_STRING_BODY = rb'(?:[^"\\\n]++|\\.)*+'
_IN_STRING = re.compile(_STRING_BODY)
_TO_MARK = re.compile(rb'(?:[^"\[\]{},]++|"%s")*+' % _STRING_BODY)
_QUOTE, _BACKSLASH, _COMMA, _BRACE, _BRACKET, _END_BRACE = b'"\\,{[}'


class ArraySplitter:
    """Feed it what follows the opening bracket. Once that is closed, `rest` is what came after."""

    def __init__(self, line: int) -> None:
        self.line = line
        self.rest: bytes | None = None
        self._batch: list[tuple[int, bytes]] = []
        self._element = bytearray()
        self._element_line = line
        self._open = bytearray()
        self._deeper = 0
        self._in_string = False
        self._after_colon = False
        self._held_back = b""

    def feed(self, chunk: bytes) -> list[tuple[int, bytes]]:
        text, self._held_back, at = self._held_back + chunk, b"", 0
        while at < len(text) and self.rest is None:
            passed = (_IN_STRING if self._in_string else _TO_MARK).match(text, at)
            assert passed
            self._keep(passed.group())
            at = passed.end() + 1
            if at > len(text):
                break
            mark = text[at - 1]
            if not self._in_string:
                if self._follow(mark):
                    self.rest = text[at:]
            elif mark == _BACKSLASH and at == len(text):
                self._held_back = b"\\"  # What it escapes is in the next chunk.
            else:
                self._keep(bytes([mark]))
                self._in_string = False
        batch, self._batch = self._batch, []
        return batch

    def finish(self) -> list[tuple[int, bytes]]:
        """What is left of an array that was never closed."""
        self._end_element()
        return self._batch

    def _follow(self, mark: int) -> bool:
        """Take a quote, comma or bracket, and say whether it closed the array."""
        if not self._open and mark in b",]":
            self._end_element()
            return mark != _COMMA
        in_object = self._open.endswith(b"{") and not self._deeper
        if mark == _BRACE and (not self._open or (in_object and not self._after_colon)):
            self._end_element()
        self._keep(bytes([mark]))
        if mark == _QUOTE:
            self._in_string = True
        elif mark in b"{[":
            if len(self._open) < _FOLLOWED_DEPTH:
                self._open.append(mark)
            else:
                self._deeper += 1
        elif mark != _COMMA:
            self._close(_BRACE if mark == _END_BRACE else _BRACKET)
        return False

    def _close(self, opening: int) -> None:
        if self._deeper:
            self._deeper -= 1
        elif opening in self._open:
            del self._open[self._open.rindex(opening) :]

    def _keep(self, text: bytes) -> None:
        if not self._element:
            content = text.lstrip()
            self.line += text.count(b"\n", 0, len(text) - len(content))
            self._element_line, text = self.line, content
        self._element += text[: KEPT_BYTES - len(self._element)]
        self.line += text.count(b"\n")
        if text := text.rstrip():
            self._after_colon = text.endswith(b":")

    def _end_element(self) -> None:
        if self._element:
            whole = len(self._element) < KEPT_BYTES
            element = bytes(self._element.rstrip() if whole else self._element)
            self._batch.append((self._element_line, element))
        self._element.clear()
        self._open.clear()
