"""Why a message does not fit its type, as `field: rule, got value`.

This runs only once msgspec has refused a message, so it is written to be clear and not to be
fast. The rules come from the types in `inbound`. A reason stays short whatever the message holds.
"""

import difflib
import json
import re
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import accumulate
from math import isfinite
from typing import Any

from msgspec import inspect as types

from solver.inputs.messages import Refusal
from streams.messages.inbound import (
    IMPLIED_BY_TOPIC,
    MAX_NESTING,
    TYPES,
    Advertiser,
    Campaign,
    Item,
)

_QUOTED_CHARACTERS = 60
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_NAME = re.compile(r"\w{1,40}", re.ASCII)
# What serializers put before a value. A zero and a brace is how JSON in UTF-16 or UTF-32 starts.
_FRAMINGS = {
    rb"\x00(?!\{|\x00\x00\{\x00\x00\x00).{5}": "Schema Registry framing (a zero and a schema id)",
    rb"\x03[\x00\x05].{17}": "AWS Glue Schema Registry framing",
    rb"\xc3\x01.{8}|Obj\x01": "Avro",
}
_JSON_IN_REGISTRY_FRAME = re.compile(rb"\x00.{4}[ \t\r\n]*\{", re.DOTALL)
_JSON_TYPES: dict[type, tuple[tuple[type, ...], str]] = {
    types.NoneType: ((type(None),), "null"),
    types.BoolType: ((bool,), "true or false"),
    types.IntType: ((int,), "a number"),
    types.FloatType: ((int, float), "a number"),
    types.StrType: ((str,), "a string"),
    types.LiteralType: ((str,), "a string"),
    types.ListType: ((list,), "a list"),
    types.DictType: ((dict,), "an object"),
    types.StructType: ((dict,), "an object"),
}


def quote(value: object) -> str:
    """`value` as JSON on one line, cut short if it is long."""
    if isinstance(value, str | list):
        value = value[:_QUOTED_CHARACTERS]
    text = json.dumps(value, ensure_ascii=False)
    if len(text) > _QUOTED_CHARACTERS:
        text = text[:_QUOTED_CHARACTERS] + "..."
    return printable(text)


def printable(text: str) -> str:
    """`text` with JSON's escapes for what would break a line or steer a terminal."""
    return "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in text)


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or f'{noun}s'}"


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a reason, naming the known word that is closest to `word` if any is close."""
    spellings = {name.lower(): name for name in sorted(known)}
    close = difflib.get_close_matches(word[:_QUOTED_CHARACTERS].lower(), spellings, n=1)
    return f"; did you mean {quote(spellings[close[0]])}?" if close else ""


def check_nesting(raw: bytes) -> None:
    if len(raw) < 1000:
        opened = raw.count(b"[") + raw.count(b"{")
    else:  # `find` is much the quicker over a long stretch without any
        opened = _count_to_limit(raw, b"[") + _count_to_limit(raw, b"{")
    if opened <= MAX_NESTING:
        return
    brackets = _STRING.sub(b"", raw).translate(None, _NOT_BRACKETS)
    depths = accumulate(1 if bracket in b"[{" else -1 for bracket in brackets)
    if any(depth > MAX_NESTING for depth in depths):
        raise Refusal("too_large", f"message: must be nested at most {MAX_NESTING} deep")


def _count_to_limit(raw: bytes, bracket: bytes) -> int:
    count = at = 0
    while count <= MAX_NESTING and (at := raw.find(bracket, at) + 1):
        count += 1
    return count


def diagnose(raw: bytes, type_names: Sequence[str], error: Exception) -> Refusal:
    """The refusal of `raw`, which msgspec failed with `error` to read as one of these types."""
    try:
        _check_framing(raw)
        check_nesting(raw)
        message = _parse(raw)
        name = _type_name(message, type_names)
        message.pop("type", None)
        _check(message, _type_info(name), "")
    except Refusal as refusal:
        return refusal
    # What is left is JSON that only Python's parser takes, such as half a surrogate pair.
    return Refusal("malformed", f"message: is not valid JSON: {quote(str(error))}")


def unframed(raw: bytes) -> bytes:
    """The JSON object behind a Schema Registry's zero and schema id, or else `raw` itself."""
    return raw[5:] if _JSON_IN_REGISTRY_FRAME.match(raw) else raw


def _check_framing(raw: bytes) -> None:
    for start, framing in _FRAMINGS.items():
        if re.match(start, raw, re.DOTALL):
            remedy = "write it with a serializer for strings or bytes"
            raise Refusal("malformed", f"message: must be plain JSON, got {framing}; {remedy}")


@cache
def _type_info(name: str) -> types.Type:
    return types.type_info(TYPES[name])


def _parse(raw: bytes) -> dict[str, Any]:
    try:
        text = raw.decode()
        message = json.loads(text, parse_int=_parse_int)
    except UnicodeDecodeError as error:
        found = f"byte 0x{raw[error.start]:02x} at position {error.start + 1}"
        raise Refusal("malformed", f"message: must be UTF-8, got {found}") from None
    except json.JSONDecodeError as error:
        if not text.strip():
            raise Refusal("malformed", "message: must be a JSON object, got nothing") from None
        problem = error.msg.split(" (")[0].removesuffix(" at")
        # What follows the name of that field may be a user's id.
        user = text.find('"user"')
        rest = text[error.pos : len(text) if user < 0 else user].rstrip()
        found = f"character {error.pos + 1}" if text[error.pos :].strip() else "the end"
        found += f", got {quote(rest)}" if rest else ""
        reason = f"message: is not valid JSON: {problem[0].lower()}{problem[1:]} at {found}"
        raise Refusal("malformed", reason) from None
    if not isinstance(message, dict):
        raise Refusal("malformed", f"message: must be a JSON object, got {quote(message)}")
    return message


def _parse_int(digits: str) -> int | float:
    """Python refuses to read an integer of thousands of digits, and no field takes one."""
    return int(digits) if len(digits) < 300 else float(digits)


def _type_name(message: dict[str, Any], names: Sequence[str]) -> str:
    if "type" not in message:
        if names[0] in IMPLIED_BY_TOPIC and len(names) < len(TYPES):
            return names[0]
        raise Refusal("missing_field", f"type: is required, and must be {_either(names)}")
    name = message["type"]
    if name not in names:
        hint = suggest(name, names) if isinstance(name, str) and name not in TYPES else ""
        raise Refusal("unknown_type", f"type: must be {_either(names)}, got {quote(name)}{hint}")
    return str(name)


def _check(value: Any, expected: types.Type, path: str) -> None:
    if isinstance(expected, types.AnyType) or getattr(expected, "cls", None) is Item:
        return  # An order's odd item is no fault.
    options = expected.types if isinstance(expected, types.UnionType) else (expected,)
    if value != []:  # which may stand for an empty object, though no reason says so
        options = tuple(option for option in options if getattr(option, "max_length", None) != 0)
    fitting = [option for option in options if type(value) in _JSON_TYPES[type(option)][0]]
    if not fitting:
        wanted = [_describe(option) for option in options if not isinstance(option, types.NoneType)]
        raise invalid(path, f"must be {' or '.join(dict.fromkeys(wanted))}", value)
    match fitting[0]:
        case types.FloatType() as number:
            _check_range(value, number.ge, number.le, path)
            if number.gt is not None and value <= number.gt:
                raise invalid(path, f"must be above {number.gt:g}", value)
            if number.multiple_of and value % 1:
                raise invalid(path, "must be a whole number", value)
        case types.StrType() as string:
            _check_length(value, string.min_length, string.max_length, "characters", path)
        case types.LiteralType() as choice if value not in choice.values:
            hint = suggest(value, map(str, choice.values))
            raise invalid(path, f"must be {_describe(choice)}", value, hint)
        case types.ListType() as items:
            _check_length(value, items.min_length, items.max_length, "entries", path)
            for at, item in enumerate(value):
                _check(item, items.item_type, f"{path}[{at}]")
        case types.DictType() as mapping:
            _check_length(value, mapping.min_length, mapping.max_length, "entries", path)
            for key, item in value.items():
                _check(key, mapping.key_type, f"a name in {path}")
                _check(item, mapping.value_type, _member(path, key))
        case types.StructType() as struct:
            _check_fields(value, struct, path)


def _check_fields(value: dict[str, Any], struct: types.StructType, path: str) -> None:
    fields = {field.encode_name: field for field in struct.fields}
    for name, item in value.items():
        if name in fields:
            _check(item, fields[name].type, _member(path, name))
        elif struct.forbid_unknown_fields:
            hint = suggest(name, fields) or f"; the fields are {', '.join(fields)}"
            if struct.cls is Campaign and name in Advertiser.__struct_fields__:
                hint = " of a campaign; set it on the advertiser"
            raise Refusal("unknown_field", f"{_member(path, name)}: is not a known field{hint}")
    for name, field in fields.items():
        if field.required and name not in value:
            raise Refusal("missing_field", f"{_member(path, name)}: is required")


def _check_range(number: float, least: float | None, most: float | None, path: str) -> None:
    if not isfinite(number):
        raise invalid(path, "must be a finite number", number)
    if least is not None and number < least:
        rule = f"must be at least {least:,.0f}" if least else "must not be negative"
        raise invalid(path, rule, number)
    if most is not None and number > most:
        raise invalid(path, f"must be at most {most:,.0f}", number)


def _check_length(value: Any, least: int | None, most: int | None, unit: str, path: str) -> None:
    if least and not value:
        raise invalid(path, "must not be empty", value)
    if most is not None and len(value) > most:
        raise Refusal("too_large", f"{path}: must be at most {most:,} {unit}, got {len(value):,}")


def _describe(expected: types.Type) -> str:
    if isinstance(expected, types.LiteralType):
        return _either(expected.values)
    if isinstance(expected, types.StructType):
        required = [field for field in expected.fields if field.required] or expected.fields[:1]
        return f"an object with {' and '.join(quote(field.encode_name) for field in required)}"
    return _JSON_TYPES[type(expected)][1]


def _either(choices: Sequence[object]) -> str:
    *others, last = map(quote, choices)
    return f"{', '.join(others)} or {last}" if others else last


def _member(path: str, name: str) -> str:
    if not _NAME.fullmatch(name):
        return f"{path}[{quote(name)}]" if path else quote(name)
    return f"{path}.{name}" if path else name


def invalid(path: str, rule: str, value: object, hint: str = "") -> Refusal:
    got = "" if path == "user" else f", got {quote(value)}"
    return Refusal("invalid_field", f"{path}: {rule}{got}{hint}")
