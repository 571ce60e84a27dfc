"""Touchstone 1 and 2, parsed by scikit-rf. The result holds the parameters that the file holds."""

import io
import re

import numpy as np

from lmiform.errors import InputError
from lmiform.io.variables import damage_reported
from lmiform.systems import FrequencyData

SUFFIX = re.compile(r"\.(?:[syzgh]([0-9]{1,9})p|ts)", re.IGNORECASE)

#: The words of the option line, which come in any order. The first of each kind is its default.
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
#: Version 1 stores each parameter divided by this power of the reference resistance.
_POWERS = {"s": 0, "z": 1, "y": -1, "h": np.diag([1, -1]), "g": np.diag([-1, 1])}


def read(text: str, suffix: str, dt: float | None) -> FrequencyData:
    from skrf.io.touchstone import Touchstone

    text = re.sub(
        r"(?s)\[begin information\].*?(\[end information\]|\Z)", "", re.sub("!.*", "", text).lower()
    )
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    keywords = dict(re.findall(r"(?m)^\[([^]\n]*)\][ \t]*(.*)", "\n".join(lines)))
    (unit, parameter, form), resistance = _options(lines)
    ports = _ports(keywords, suffix, len(text))
    if parameter in "gh" and ports != 2:
        raise InputError(f"{parameter.upper()} parameters need two ports; the file has {ports}.")

    # Marked as S, the numbers come back as they are. A triangle is symmetric, so it has no order.
    options = [f"# {unit} s {form} r {resistance}"]
    body = [line for line in lines if not line.startswith("#")]
    if keywords.get("matrix format", "full") != "full":
        body = [line for line in body if not line.startswith("[two-port")]
        body.insert(1, "[two-port data order] 12_21")
    stream = io.StringIO("\n".join(options + body))
    stream.name = f"network.s{ports}p"
    with damage_reported("The Touchstone file"):
        omega, response = Touchstone(stream).get_sparameter_arrays()
    if not len(omega):
        raise InputError("The Touchstone file has no network data. Is it cut short?")
    if keywords.get("number of frequencies", "0").lstrip("0") not in ("", str(len(omega))):
        raise InputError(
            f"The file claims {keywords['number of frequencies'][:20]} frequencies but holds {len(omega)}. "
            "Is it cut short?"
        )
    _check_count(body, keywords, ports, len(omega))
    if "version" not in keywords:
        response = response * resistance ** np.asarray(_POWERS[parameter], float)
    return FrequencyData(2 * np.pi * omega, response, dt)


def _options(lines: list[str]) -> tuple[list[str], float]:
    line = next((line[1:] for line in lines if line.startswith("#")), None)
    if line is None:
        raise InputError("It has no Touchstone option line, such as '# GHz S MA R 50', to give its units.")
    reference = re.search(r"\br\s*([0-9]+\.?[0-9]*(?:e[-+]?[0-9]+)?)", line)
    words = (line.replace(reference[0], "") if reference else line).split()
    if unknown := [word for word in words if not any(word in kind for kind in _OPTIONS)]:
        raise InputError(f"The option line has the unknown word {unknown[0][:20]!r}. Correct it.")
    chosen = [next((word for word in words if word in kind), kind[0]) for kind in _OPTIONS]
    return chosen, float(reference[1]) if reference else 50.0


def _ports(keywords: dict[str, str], suffix: str, length: int) -> int:
    named = SUFFIX.fullmatch(suffix)
    stated = keywords.get("number of ports") or (named and named[1]) or ""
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
