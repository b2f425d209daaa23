"""The money of one table: its currencies, its decimal mark, and each cell in micros."""

from solver.inputs.messages import Refusal
from streams.messages import quote, to_micros
from streams.messages.inbound import MAX_AMOUNT, MAX_BUDGET
from streams.sheets import numbers
from streams.sheets.columns import BUDGETS, Columns
from streams.sheets.summary import SkipError
from streams.sheets.tables import Number, Row


class Amounts:
    def __init__(
        self, columns: Columns, meanings: tuple[str, ...], mark: numbers.Mark | None
    ) -> None:
        """Without a `mark`, the cells of these meanings tell it, if they can."""
        self._columns = columns
        rows, held = columns.table.rows, filter(columns.__contains__, meanings)
        cells = (cell for meaning in held for row in rows for cell in columns.texts(row, meaning))
        texts = {cell for cell in cells if not isinstance(cell, Number)}
        self.currencies = {code for code in map(numbers.currency_of, texts) if code}
        self.currencies |= columns.cells("currency") | columns.currencies(*meanings)
        self.mark = mark or numbers.find_mark(texts, self.currencies)
        self._micros: dict[tuple[type, str, str], int] = {}

    def read(self, row: Row, meaning: str, cell: str) -> int | None:
        """None for a blank. Raises `SkipError` for what is no amount."""
        if numbers.is_blank(cell):
            return None
        # A workbook's number equals the text that spells it, but may be read otherwise.
        if (key := (type(cell), cell, meaning)) not in self._micros:
            self._micros[key] = self._read(row, meaning, cell)
        return self._micros[key]

    def _read(self, row: Row, meaning: str, cell: str) -> int:
        name = "the " + meaning.replace("_", " ")
        most = MAX_BUDGET if meaning in BUDGETS else MAX_AMOUNT
        try:
            return to_micros(numbers.read_amount(cell, self.mark, meaning == "budget"), name, most)
        except numbers.UnreadableError as error:
            raise SkipError(f"{name} {error}", cell) from None
        except Refusal as refusal:
            raise SkipError.of(refusal, cell) from None
        except numbers.AmbiguousError:
            problem = f"{name} {quote(cell)} could hold decimals or thousands"
            advice = "say which with --decimal-mark point or --decimal-mark comma"
            raise self._columns.error(row, f"{problem}; {advice}") from None
