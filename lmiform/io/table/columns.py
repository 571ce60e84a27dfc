"""What a column's heading says: the quantity, its unit and its channel."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from lmiform.errors import InputError, unknown_name
from lmiform.io.table.cells import FREQUENCY_UNITS

#: The words of the option `columns`, and the quantity that each stands for.
KINDS = dict.fromkeys(FREQUENCY_UNITS, "frequency") | {
    "re": "real",
    "im": "imaginary",
    "mag": "magnitude",
    "db": "magnitude",
    "deg": "phase",
    "rad": "phase",
    "complex": "complex",
    "skip": "skip",
}
_QUANTITIES = {
    "real": "re real reel reelle realteil realpart",
    "imaginary": "im img imag imaginary imaginaire imaginar imaginarteil imagpart",
    "phase": "phase phases phi φ arg ang angle pha ph phs fase winkel theta θ",
    "magnitude": "mag magn magnitude gain amp ampl amplitude abs mod modulus module betrag level spl",
    "frequency": "f freq freqs frq frequency frequencies frequenz frequence frecuencia frequenza omega w ω",
}
_UNITS = {
    "deg": "deg degs degree degrees degres",
    "rad": "rad rads radian radians",
    "db": "db dbs dbv dbm dbr dbfs dbu decibel decibels",
    "mag": "lin linear abs ratio ohm ohms",
    "hz": "hz hertz",
    **{unit: unit for unit in ("khz", "mhz", "ghz", "thz", "rpm", "millihz")},
    "rad/s": "radps",
    "krad/s": "kradps",
}
_QUANTITY_OF = {word: kind for kind, words in _QUANTITIES.items() for word in words.split()}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_ASIDE_WORDS = "std stdev sigma err error uncertainty delay coherence margin step temp temperature"


class Column(NamedTuple):
    """Empty strings stand for what is not known."""

    kind: str = ""
    unit: str = ""
    #: What is left of the heading, such as "s 21".
    channel: str = ""
    #: Impedance analysers write -Im(Z) and -Phase.
    sign: int = 1

    def with_unit(self, unit: str) -> "Column":
        return self._replace(kind=KINDS[unit], unit=unit)


def describe(heading: str) -> Column:
    heading = heading[:200].strip()
    # A lone f or w names the frequency only at the start: later it is farads or watts.
    words = [word for place, word in enumerate(_words(heading)) if not (place and word in ("f", "w"))]
    if set(_ASIDE_WORDS.split()).intersection(words):
        return Column("skip")
    kinds = [_QUANTITY_OF[word] for word in words if word in _QUANTITY_OF]
    units = [_UNIT_OF[word] for word in words if word in _UNIT_OF]
    kind = next((kind for kind in _QUANTITIES if kind in kinds), "")
    if units and (not kind or (kind == "frequency" and "frequency" not in map(KINDS.get, units))):
        kind = kind if words[0] in ("omega", "w", "ω") else KINDS[units[0]]
    unit = next((unit for unit in sorted(units, key="db".__ne__) if KINDS[unit] == kind), "")
    if not unit and kind == "frequency" and {"omega", "w", "ω", "angular"}.intersection(words):
        unit = "" if re.search("(?i)normali|π|pi\\b|sample|hz", heading) else "rad/s"
    if (
        not unit
        and kind == "magnitude"
        and re.search(r"[(\[] ?(-|1|\w{1,3} ?/ ?[\w^²]{1,4}|V|Ω) ?[)\]]", heading)
    ):
        unit = "mag"
    unit = {"real": "re", "imaginary": "im"}.get(kind, unit)
    rest = [word for word in words if word not in _QUANTITY_OF and word not in _UNIT_OF and word != "part"]
    return Column(kind, unit, " ".join(rest), -1 if re.match(r"- ?[^\W\d]", heading) else 1)


def read_choice(columns: str | Sequence[str] | None) -> list[str]:
    """The words of the option `columns`; an empty one leaves its column to the heading."""
    if columns is None:
        return []
    words = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(words, Sequence) or not all(isinstance(word, str) for word in words):
        raise InputError(f"columns names what each column holds, as in 'hz,db,deg'; got {columns!r}.")
    spellings = {"real": "re", "imag": "im", "-": "skip"} | {unit: unit for unit in ("", *KINDS)}
    for word in words:
        if word.strip().lower() not in spellings:
            raise unknown_name("kind of column", word, KINDS)
    return ["millihz" if word.strip() == "mHz" else spellings[word.strip().lower()] for word in words]


def channel_indices(channel: str) -> tuple[int, int] | None:
    """The output and the input in a name such as S21, G(2,1) or "in 1 out 2"."""
    named = [
        re.search(rf"\b(?:{names}) ([0-9]{{1,4}})\b", channel) for names in ("out|output|y", "in|input|u")
    ]
    if named[0] and named[1]:
        return int(named[0][1]), int(named[1][1])
    found = re.fullmatch(r"\D*(?:([0-9]{1,4})\D+([0-9]{1,4})|([0-9])([0-9]))\D*", channel)
    return (int(found[1] or found[3]), int(found[2] or found[4])) if found else None


def _words(heading: str) -> list[str]:
    text = re.sub(r"[°º]|\(\ufffd\)|∠(?=\W*$)", " deg ", heading).replace("∠", " phase ")
    text = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    for pattern, plain in (
        (r"(?<![A-Za-z])mHz", " millihz "),
        (
            r"(?i)(k?)rad(?:ians?)?(?:\W?/\W?|[ _]per[ _]|[ _*·.]|per|p)s(?:ec(?:ond)?)?(?![a-z])(?:\^?-1)?",
            r" \1radps ",
        ),
        (r"(?i)20 ?\*? ?log(10)?", " db "),
        (r"\|([^|]*)\|", r" abs \1 "),
        (r"(?<=[ZYGH])(''|\")", " imag "),
        (r"(?<=[ZYGH])'", " real "),
        (
            r"(?:(?<![A-Za-z])|(?<=[a-z]))([kKMGT]?H[zZ]|dB[Vmru]?)(?![a-z])",
            lambda found: f" {found[1].lower()} ",
        ),
        (r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=(?:Re|Im|Mag|Phase))", " "),
        (
            r"(?i)\b([ghsvyz])(real|imag|mod|phz|mag)\b",
            lambda found: f"{found[1]} {found[2].replace('phz', 'ph')}",
        ),
        (r"(?i)\b([yz])(re|im)\b", r"\1 \2"),
        (r"(?i)\b(freq(?:uency)?|mag(?:nitude)?|gain|phase)([kmg]?hz|db|deg|rad)\b", r"\1 \2"),
    ):
        text = re.sub(pattern, plain, text)
    return re.findall(r"[^\W\d_]+|[0-9]+", text.lower())
