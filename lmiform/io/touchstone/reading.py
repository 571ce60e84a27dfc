"""Touchstone files, parsed by scikit-rf. The result holds the parameters that the file holds."""

import io
import re

import numpy as np

from lmiform.errors import InputError
from lmiform.io.touchstone import comments
from lmiform.io.variables import damage_reported
from lmiform.systems import FrequencyData
from lmiform.systems.networks import USUAL_REFERENCE, read_reference
from lmiform.systems.signals import Signals, named

SUFFIX = re.compile(r"\.(?:[syzgh]([0-9]{1,9})p|ts)", re.IGNORECASE)

#: The words of the option line, which come in any order. The first of each kind is its default.
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
#: Version 1 divides each row and column by the root of this power of its port's reference.
_POWERS = {"z": 1, "y": -1, "h": [1, -1], "g": [-1, 1]}


def read(whole: str, suffix: str, dt: float | None) -> FrequencyData:
    from skrf.io.touchstone import Touchstone

    text = re.sub(
        r"(?s)\[begin information\].*?(\[end information\]|\Z)", "", re.sub("!.*", "", whole).lower()
    )
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    keywords = dict(re.findall(r"(?m)^\[([^]\n]*)\][ \t]*(.*)", "\n".join(lines)))
    (unit, parameter, form), references = _options(lines)
    ports = _ports(keywords, suffix, len(text))
    if parameter in "gh" and ports != 2:
        raise InputError(f"{parameter.upper()} parameters need two ports; the file has {ports}.")
    if len(references) not in (1, ports):
        raise InputError(
            f"The option line has {len(references)} reference resistances for {ports} ports. Give one, or "
            "one for each port."
        )

    # Marked as S, the numbers come back as they are. A triangle is symmetric, so it has no order.
    options = [f"# {unit} s {form} r 1"]
    body = [line for line in lines if not line.startswith("#")]
    if keywords.get("matrix format", "full") != "full":
        body = [line for line in body if not line.startswith("[two-port")]
        body.insert(1, "[two-port data order] 12_21")
    stream = io.StringIO("\n".join(options + body))
    stream.name = f"network.s{ports}p"
    with damage_reported("The Touchstone file"):
        parsed = Touchstone(stream)
        omega, response = parsed.get_sparameter_arrays()
    if not len(omega):
        raise InputError("The Touchstone file has no network data. Is it cut short?")
    if keywords.get("number of frequencies", "0").lstrip("0") not in ("", str(len(omega))):
        raise InputError(
            f"The file claims {keywords['number of frequencies'][:20]} frequencies but holds {len(omega)}. "
            "Is it cut short?"
        )
    _check_count(body, keywords, ports, len(omega))
    if parameter in _POWERS and keywords.get("version", "1").startswith("1"):
        if min(reference.real for reference in references) <= 0:
            raise InputError(f"{parameter.upper()} parameters need a positive R in the option line.")
        scales = np.broadcast_to(references, ports) ** np.array(_POWERS[parameter])
        response = response * np.sqrt(np.outer(scales, scales))
    # The parser has any [Reference], and the factors for the differential and the common mode.
    reference, waves = parsed.z0[0] * (references if parsed.reference is None else 1), "power"
    if blocks := comments.impedance_blocks(whole):
        reference, waves = comments.impedances(blocks, ports, len(omega)), comments.waves(whole)
    names = _mode_names(keywords, ports) or comments.port_names(whole, ports)
    signals = Signals(
        outputs=names,
        inputs=names,
        hertz=True,
        parameter=parameter.upper(),
        reference=None if reference is None else read_reference(reference, ports, len(omega)),
        waves=waves,
    )
    return named(FrequencyData(2 * np.pi * omega, response, dt), signals)


def _mode_names(keywords: dict[str, str], ports: int) -> tuple[str, ...] | None:
    """The parser puts a pair's differential mode at its lower port, and its common mode at the higher."""
    modes = re.findall(r"([SDC])([0-9]{1,9})(?:,([0-9]{1,9}))?", keywords.get("mixed-mode order", "").upper())
    names = {
        (max if mode == "C" else min)(int(first), int(second or first)): f"{mode}{first},{second}".rstrip(",")
        for mode, first, second in modes
    }
    return tuple(names.get(port + 1, "") for port in range(ports)) if names else None


def _options(lines: list[str]) -> tuple[list[str], list[complex]]:
    """The unit, parameter and format, and the reference impedance of all ports or of each."""
    line = next((line[1:] for line in lines if line.startswith("#")), None)
    if line is None:
        raise InputError("It has no Touchstone option line, such as '# GHz S MA R 50', to give its units.")
    line = re.sub(r"\([^()]*\)", lambda found: found[0].replace(" ", ""), line)
    words: list[str] = []
    references: list[complex] = []
    for word in re.sub(r"\br(?:\s*=|(?=[-+.(0-9]))", "r ", line).split():
        if words[-1:] == ["r"] and (number := _impedance(word)) is not None:
            references.append(number)
        elif word == "r" or any(word in kind for kind in _OPTIONS):
            words.append(word)
        elif word in ("z0", "zo", "ref"):
            words.append("r")
        elif not (references and word in ("ohm", "ohms")):
            raise InputError(
                f"The option line has the unknown word {word[:20]!r}. Write it like '# GHz S MA R 50'."
            )
    chosen = [next((word for word in words if word in kind), kind[0]) for kind in _OPTIONS]
    return chosen, references or [complex(USUAL_REFERENCE)]


def _impedance(word: str) -> complex | None:
    try:
        number = complex(re.sub("(?<=[0-9.])i", "j", word))
    except ValueError:
        return None
    return number if np.isfinite(number) else None


def _ports(keywords: dict[str, str], suffix: str, length: int) -> int:
    found = SUFFIX.fullmatch(suffix)
    stated = keywords.get("number of ports") or (found and found[1]) or ""
    if not re.fullmatch("[0-9]{1,18}", stated) or not int(stated):
        raise InputError("The number of ports is not known. Name the file .s2p for two ports, and so on.")
    if int(stated) ** 2 > length:
        raise InputError(f"The file claims {int(stated):,} ports but is too short to hold their data.")
    return int(stated)


def _check_count(body: list[str], keywords: dict[str, str], ports: int, samples: int) -> None:
    """The parser would spread a single pair over all channels, or join the rows of fewer ports."""
    pairs = ports**2 if keywords.get("matrix format", "full") == "full" else ports * (ports + 1) // 2
    counts = np.array([len(line.split()) for line in body if not line.startswith("[")])
    needed = samples * (1 + 2 * pairs)
    # In version 1, only the lines that start with a frequency hold an odd count of numbers.
    starts = samples if "version" in keywords else np.sum(counts[counts.cumsum() <= needed] % 2)
    if counts.sum() < needed or starts != samples:
        raise InputError(f"Its rows do not hold the numbers of {ports} ports. Is it cut short, or misnamed?")
