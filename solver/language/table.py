"""The programs of one shard, counted by their advertisers.

A text that is in use costs a dictionary look-up to use again. Texts that differ only in spelling
share their bytecode, but each keeps its own words, so that no advertiser is shown another's.
"""

import ctypes
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any
from weakref import WeakValueDictionary

from solver.inputs.messages import Refusal
from solver.language import strategies
from solver.language.checker.names import Type
from solver.language.checker.statements import check
from solver.language.checker.tree import SetParam, Triggers, statements
from solver.language.compiler.compiled import Compiled
from solver.language.runtime.machine import Library, Machine
from solver.language.runtime.symbols import from_register, symbol, to_register
from solver.language.syntax.errors import Mistake, ProgramError, quote
from solver.native import Span, Struct
from solver.tables.advertiser import Lookups

MAX_STEPS = 10_000_000

ParamValues = Mapping[str, float | str | None]


class Submitted:
    """A program's text or a strategy's name, checked against the names and types of some params."""

    def __init__(
        self, text: str | None, strategy: str | None, given: Iterable[str], compiled: Compiled
    ) -> None:
        self.text, self.strategy, self.compiled = text, strategy, compiled
        self.kind: int = compiled.native.kind
        self.index, self.users = -1, 0
        self.key: Any = None
        # Params that the program does not use are kept too: the next program may want them.
        spellings = {name.lower(): name for name in given}
        self._given = set(spellings.values())
        used = [spellings.pop(name, name) for name in compiled.triggers.params]
        self.params = (*used, *spellings.values())
        self._fits = (0, 0)

    def check_work(self, rows: int, formulas: int) -> None:
        """Refuse an advertiser with so many rows and formulas that one run could take too long."""
        if self.strategy or (rows <= self._fits[0] and formulas <= self._fits[1]):
            return
        if (steps := self.compiled.steps(rows, formulas)) > MAX_STEPS:
            shown = f"{steps:,}" if steps < 10**15 else "far more"
            raise Refusal(
                "too_large",
                f"program: one run must take at most {MAX_STEPS:,} steps, and with {rows:,} "
                f"keywords it could take {shown}; a subquery that refers to the row outside it "
                "is run again for every row",
            )
        self._fits = rows, formulas

    def encode(self, params: ParamValues | None) -> list[float]:
        """The params that it was acquired with, as `Advertiser.params`."""
        return [to_register(params.get(name) if params else None) for name in self.params]

    def decode(self, registers: Iterable[float]) -> dict[str, float | str | None]:
        """The reverse of `encode`. A default is left out, unless the program has set that param."""
        values = zip(self.params, map(from_register, registers), strict=True)
        return {name: value for name, value in values if value is not None or name in self._given}

    def with_learned(
        self, params: ParamValues | None, registers: Iterable[float]
    ) -> dict[str, float | str | None]:
        """New params, and those that the program has set and that they do not name."""
        given = {name.lower() for name in params or ()}
        every = (each for block in self.compiled.triggers.blocks for each in statements(block))
        kept = {each.name for each in every if isinstance(each, SetParam)} - given
        learned = {name: v for name, v in self.decode(registers).items() if name.lower() in kept}
        return {**(params or {}), **learned}


class ProgramTable:
    def __init__(self) -> None:
        self._library = Library()
        self.native = self._library.programs
        self._by_key: dict[Any, Submitted] = {}
        self._by_index: dict[int, Submitted] = {}
        self._free: list[int] = []
        self._compiled: WeakValueDictionary[Triggers, Compiled] = WeakValueDictionary()
        self._context_readers: Counter[str] = Counter()
        self._has_context = False

    def __getitem__(self, index: int) -> Submitted:
        return self._by_index[index]

    def __len__(self) -> int:
        """The number of programs, spelling aside."""
        return len({id(program.compiled) for program in self._by_index.values()})

    def attach(self, machine: Machine, lookups: Lookups) -> None:
        """Let a machine run these programs. This table and `lookups` must outlive it."""
        _point(machine.library, self._library)
        _point(machine.lookups, lookups)

    def acquire(
        self,
        text: str | None,
        strategy: str | None,
        params: ParamValues | None,
        restoring: bool = False,
    ) -> Submitted:
        """Count one more user of a program or a strategy. Raises Refusal.

        Params that are being restored were checked when they came, and may have been set since.
        """
        params = params or {}
        key = text, strategy, restoring, tuple(params), tuple(map(type, params.values()))
        program = self._by_key.get(key)
        if program is None:
            program = self._compile(text, strategy, dict.fromkeys(params) if restoring else params)
            program.key = key
            self._insert(program)
        program.users += 1
        return program

    def release(self, program: Submitted) -> None:
        program.users -= 1
        if not program.users:
            del self._by_key[program.key], self._by_index[program.index]
            self._free.append(program.index)
            if program.compiled.context_names:
                self._context_readers -= Counter(program.compiled.context_names)

    def set_context(self, context: Mapping[str, float | str] | None) -> None:
        """Give every machine the context of the query that is next."""
        if not (self._has_context or (context and self._context_readers)):
            return
        wanted = {
            symbol(name.lower()): symbol(value) if isinstance(value, str) else value
            for name, value in (context or {}).items()
            if name.lower() in self._context_readers
        }
        entries = self._library.context
        entries.resize(len(wanted))
        if wanted:
            entries.view()[:] = sorted(wanted.items())
        self._has_context = bool(wanted)

    def _compile(self, text: str | None, strategy: str | None, params: ParamValues) -> Submitted:
        source = text if strategy is None else strategies.source(strategy)
        assert source is not None
        try:
            triggers, _ = check(source, param_types(params))
        except Mistake as mistake:
            field = "program" if strategy is None else f"strategy {strategy}"
            raise ProgramError(source, mistake, field) from None
        compiled = self._compiled.get(triggers)
        if compiled is None:
            compiled = self._compiled[triggers] = Compiled(triggers)
        return Submitted(text, strategy, params, compiled)

    def _insert(self, program: Submitted) -> None:
        if not self._free:
            self._free.append(len(self.native))
            self.native.push()
        program.index = self._free.pop()
        self.native[program.index] = program.compiled.native
        if program.strategy is not None:
            native = self.native[program.index]
            native.cost.length = 0  # they are known to be cheap, so they are never metered
            native.is_shipped, native.needs_value = True, program.strategy == "target_return"
            native.needs_maxbid = program.strategy not in strategies.AT_THEIR_BIDS
        self._by_key[program.key] = self._by_index[program.index] = program
        self._context_readers.update(program.compiled.context_names)


def param_types(params: ParamValues) -> dict[str, Type]:
    seen: dict[str, str] = {}
    for name in params:
        if (first := seen.setdefault(name.lower(), name)) != name:
            reason = f"params: names ignore case, so {quote(first)} and {quote(name)} are the same"
            raise Refusal("invalid_field", reason)
    kinds = {str: Type.TEXT, type(None): Type.VALUE}
    return {name: kinds.get(type(value), Type.NUMBER) for name, value in params.items()}


def _point(pointer: Span[Any], target: Struct) -> None:
    pointer.address, pointer.length = ctypes.addressof(target), 1
