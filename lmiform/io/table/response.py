"""From a table's columns to frequency samples. What the table leaves open is refused or warned of."""

import re
from collections.abc import Sequence

import numpy as np

from lmiform.errors import InputError, warn
from lmiform.io.limits import MAX_TABLE_BYTES, check_bytes
from lmiform.io.table import cells
from lmiform.io.table.cells import FREQUENCY_UNITS
from lmiform.io.table.columns import KINDS, Column, channel_indices, describe, read_choice
from lmiform.io.table.rows import Row, Table, find_table
from lmiform.numerics.arrays import Array
from lmiform.systems import FrequencyData
from lmiform.systems.signals import Signals, named

#: The columns in use, by their position.
Columns = dict[int, Column]

_SUMMARY = re.compile(
    r"(grand |sub)?(total|sum|mean|average|avg|min|max|median|std|count|end)", re.IGNORECASE
)
_EXAMPLES = "such as columns='hz,re,im' or columns='rad/s,db,deg'"
#: A phase beyond this is taken to be in degrees, with a warning.
_MOST_RADIANS = 20.0


def read(text: str, choice: str | Sequence[str] | None, dt: float | None) -> FrequencyData:
    check_bytes("The table", len(text), MAX_TABLE_BYTES)
    table = find_table(text)
    columns = _columns(table, read_choice(choice))
    axes = [position for position, column in columns.items() if column.kind == "frequency"]
    if not axes:
        found = (
            f"Its headings are {', '.join(map(repr, table.headings[:8]))[:200]}"
            if table.headings
            else "It has no heading"
        )
        raise InputError(f"No column is marked as the frequency. {found}. Name the columns, {_EXAMPLES}.")
    pairs = _pairs(columns, table)
    used = [*axes, *(position for pair in pairs for position in pair)]
    values = dict(zip(used, _values(table, columns, used).T, strict=True))
    axis = _axis(axes, columns, values)
    for position in [axis, *used[len(axes) :]]:
        if not columns[position].unit:
            columns[position] = columns[position].with_unit(
                _unit(table, columns, position, values[position].real)
            )
    omega = values[axis].real * FREQUENCY_UNITS[columns[axis].unit]
    traces = [_trace([(columns[position], values[position]) for position in pair]) for pair in pairs]
    if len(np.unique(omega)) < min(0.75 * len(omega), len(np.unique(np.c_[omega, traces[0]], axis=0))):
        warn("Frequencies repeat with other values, as in several sweeps; all are read as one response.")
    samples = FrequencyData(omega, _arranged(traces, [columns[pair[0]].channel for pair in pairs]), dt)
    return named(samples, Signals(hertz=True) if columns[axis].unit.endswith("hz") else None)


def _columns(table: Table, words: list[str]) -> Columns:
    """What each column holds: by the option, or else by a unit in its cells, or else by its heading."""
    first = next(row for row in table.rows if all(cells.is_number(row.cell(i)) for i in table.numeric))
    if len(words) > len(first.cells):
        raise InputError(f"columns names {len(words)} columns, but line {first.line} has {len(first.cells)}.")
    columns = {}
    for position in range(len(first.cells)):
        column = describe(table.headings[position]) if position < len(table.headings) else Column()
        if position < len(words) and words[position]:
            column = column.with_unit(words[position])
        elif position not in table.numeric and not any(
            cells.is_number(row.cell(position)) for row in table.rows[:50]
        ):
            continue
        elif not column.unit and column.kind != "skip" and (unit := cells.unit_of(first.cell(position))):
            column = column.with_unit(unit)
        if column.kind not in ("", "skip"):
            columns[position] = column
        elif not column.kind and words and not table.headings:
            warn(
                f"Column {position + 1} has no name and is not used. Name it, or mark it 'skip', in columns=."
            )
    return columns


def _axis(axes: list[int], columns: Columns, values: dict[int, Array]) -> int:
    """The frequency column. Any other must be a constant setting, or the same sweep in some unit."""
    swept = [position for position in axes if np.ptp(values[position].real)] or axes[:1]
    axis = max(swept, key=lambda position: bool(columns[position].unit))
    for position in swept:
        same = columns[position].unit == columns[axis].unit
        scale = 1 if same else np.abs(values[axis]).max() / np.abs(values[position]).max()
        if not np.allclose(scale * values[position], values[axis], rtol=1e-9 if same else 1e-2, atol=0):
            raise InputError(
                f"Columns {axis + 1} and {position + 1} give different frequencies. Mark one sweep's columns "
                f"'skip', {_EXAMPLES}."
            )
    return axis


def _pairs(columns: Columns, table: Table) -> list[tuple[int, ...]]:
    """For each channel, the columns that give its response."""

    def of(kind: str) -> list[int]:
        return [position for position, column in columns.items() if column.kind == kind]

    pairs: list[tuple[int, ...]] = [(position,) for position in of("complex")]
    for first_kind, second_kind in (("real", "imaginary"), ("magnitude", "phase")):
        firsts, seconds = of(first_kind), of(second_kind)
        if len(firsts) > len(seconds) > 0:  # Analysers add the drive level, or give the gain in two units.
            channels = {columns[second].channel for second in seconds}
            named = [first for first in firsts if columns[first].channel in channels]
            narrower = [named, *([i for i in group if columns[i].unit == "db"] for group in (named, firsts))]
            firsts = next((group for group in narrower if len(group) == len(seconds)), firsts)
        in_degrees = [second for second in seconds if columns[second].unit == "deg"]
        if len(seconds) > len(firsts) == len(in_degrees) > 0:
            seconds = in_degrees
        if pairs and len(firsts) <= len(pairs):  # The same response in a second form.
            continue
        if len(firsts) != len(seconds):
            if first_kind == "real" and of("phase"):
                continue
            raise InputError(
                f"It has {len(firsts)} {first_kind} and {len(seconds)} {second_kind} columns, and a response "
                f"needs one of each. Name the columns, {_EXAMPLES}, with 'skip' for those to leave out."
            )
        partner = {columns[second].channel: second for second in seconds}
        if len(partner) == len(seconds) and set(partner) == {columns[first].channel for first in firsts}:
            seconds = [partner[columns[first].channel] for first in firsts]
        pairs = list(zip(firsts, seconds, strict=True))
    if not pairs:
        found = ", ".join(map(repr, table.headings[:8]))[:200] or "none"
        raise InputError(f"No columns are marked as a response (headings: {found}). Name them, {_EXAMPLES}.")
    return pairs


def _values(table: Table, columns: Columns, used: list[int]) -> Array:
    """The numbers in the `used` columns, the first of which is the frequency."""
    marks = _decimal_marks(table, used)
    last = max((row.line for row in table.rows if cells.is_number(row.cell(used[0]))), default=0)
    values, gaps = [], []
    for row in table.rows:
        texts = [row.cell(position) for position in used]
        if not any(map(cells.is_number, texts)) or (
            row.line > last and _SUMMARY.match(" ".join(row.cells).strip())
        ):
            _check_interlude(row, columns, used, last)
        elif len(row.cells) <= max(used) and (row is table.rows[-1] or table.separator == " "):
            raise InputError(f"Line {row.line} has too few values. Is the file cut short? Fix or remove it.")
        elif any(map(cells.is_missing, texts)):
            gaps.append(row.line)
        else:
            _check_width(table, row)
            values.append([_value(row, position, columns[position], marks[position]) for position in used])
    if not values:
        raise InputError(f"No row has a number in each of the columns in use. Check them, {_EXAMPLES}.")
    if gaps:
        lines = ", ".join(map(str, gaps[:6])) + ", ..." * (len(gaps) > 6)
        warn(f"Rows with a missing value are left out: line{'s' * (len(gaps) > 1)} {lines}.")
    return np.array(values, complex)


def _decimal_marks(table: Table, used: list[int]) -> dict[int, str]:
    """For each column, the marks that its own cells show to be decimal, or else those of the others."""
    own = {position: cells.decimal_marks(row.cell(position) for row in table.rows) for position in used}
    shared = "".join(sorted(set("".join(own.values()))))
    if not shared and table.separator == ";" and any("," in row.cell(i) for row in table.rows for i in used):
        shared = ","
    return {position: marks or shared for position, marks in own.items()}


def _check_interlude(row: Row, columns: Columns, used: list[int], last: int) -> None:
    """Text between the rows may repeat the heading, but not start a table of something else."""
    meanings = [describe(row.cell(position)) for position in used]
    if row.line < last and sum(bool(meaning.kind) for meaning in meanings) > 1:
        for position, meaning in zip(used, meanings, strict=True):
            column = columns[position]
            if meaning.unit not in ("", column.unit) or meaning.channel not in ("", column.channel):
                raise InputError(f"Line {row.line} starts another table. Keep one table per file.")


def _check_width(table: Table, row: Row) -> None:
    width = Row(0, table.headings).width
    width = max(width, table.numeric[-1] + 1) if table.separator != "," or not width else width
    if row.width > width and any(map(cells.is_number, row.cells[width:])):
        cause = " Are commas both separators and decimal marks?" * (table.separator == ",")
        raise InputError(
            f"Line {row.line} has {row.width} values where {width} are expected.{cause} Correct it."
        )


def _value(row: Row, position: int, column: Column, marks: str) -> complex:
    text = row.cell(position)
    place = f"Line {row.line}, column {position + 1}: {text[:40]!r}"
    try:
        value, unit = cells.parse(text, marks)
    except ValueError as error:
        raise InputError(f"{place} {error}. Write it as in 1234.5.") from None
    if column.kind == "frequency" == KINDS.get(unit) and column.unit:
        return value * (FREQUENCY_UNITS[unit] / FREQUENCY_UNITS[column.unit])
    if unit and unit != column.unit:
        raise InputError(
            f"{place} does not fit a column of {column.unit or column.kind}. Name the columns, {_EXAMPLES}."
        )
    return value


def _unit(table: Table, columns: Columns, position: int, values: Array) -> str:
    """The unit of a column that states none, where the values or custom speak for one."""
    kind = columns[position].kind

    def option(unit: str) -> str:
        words = [(columns[i].unit if i in columns else "") for i in range(position)]
        return f"columns='{','.join([*words, unit])}'"

    subject = f"The {kind} column {table.headings[position][:40]!r} has no unit"
    if kind == "magnitude":
        unit, other = ("db", "mag") if values.min() < 0 else ("mag", "db")
        reading = "dB, as some values are negative" if unit == "db" else "linear, not dB"
        warn(f"{subject}; it is read as {reading}. Give {option(unit)} to confirm that, or {option(other)}.")
        return unit
    if kind == "phase" and np.abs(values).max() > _MOST_RADIANS:
        warn(
            f"{subject}; it is read as degrees, as it reaches {np.abs(values).max():.4g}. Give "
            f"{option('deg')} to confirm that, or {option('rad')}."
        )
        return "deg"
    one, other = ("deg", "rad") if kind == "phase" else ("hz", "rad/s")
    raise InputError(f"{subject}, and could be in {one} or {other}. Give {option(one)} or {option(other)}.")


def _trace(parts: list[tuple[Column, Array]]) -> Array:
    first, *rest = (column.sign * values for column, values in parts)
    units = [column.unit for column, _ in parts]
    if not rest:
        return first
    if units[0] == "re":
        return first + 1j * rest[0]
    if units[0] == "mag" and first.real.min() < 0:
        raise InputError(
            f"A linear magnitude cannot be negative. If it is in dB, name the columns, {_EXAMPLES}."
        )
    magnitude = 10 ** (first.real / 20) if units[0] == "db" else first.real
    return magnitude * np.exp(1j * (np.radians(rest[0].real) if units[1] == "deg" else rest[0].real))


def _arranged(traces: list[Array], channels: list[str]) -> Array:
    """The traces by output and input, as far as their names tell."""
    places = [place for place in map(channel_indices, channels) if place]
    outputs, inputs = (sorted({place[side] for place in places}) for side in (0, 1))
    if len(set(places)) == len(traces) == len(outputs) * len(inputs):
        ordered = [traces[places.index((output, input_))] for output in outputs for input_ in inputs]
        return np.array(ordered).T.reshape(-1, len(outputs), len(inputs))
    if len(traces) > 1:
        warn(
            f"The {len(traces)} responses are read as {len(traces)} outputs of one input. Headings such as "
            "'Re G21' (output 2, input 1) on a full set of channels make them a matrix."
        )
    return np.array(traces).T[:, :, None]
