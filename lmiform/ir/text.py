"""Expressions as mathematics, with brackets only where they are needed."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

SUM, PRODUCT, ATOM = range(3)
_LONGEST = 240


class Text(NamedTuple):
    """A formula, and how tightly its outermost operation binds."""

    words: str
    binding: int = ATOM
    filling: str | None = None
    """A scalar that the formula adds to every entry of a square matrix."""

    def within(self, binding: int) -> str:
        return self.words if self.binding >= binding else f"({self.words})"


def formula(words: str, binding: int = ATOM, parts: Iterable[Text] = ()) -> Text:
    """A formula made of `parts`, cut in the middle if it is too long to read."""
    if len(words) > _LONGEST:
        words = f"{words[: _LONGEST // 2]} … {words[-_LONGEST // 3 :]}"
    return Text(words, binding, next((part.filling for part in parts if part.filling), None))


def constant(array: Any) -> Text:
    """A number or a tiny array in full, 0 and multiples of I by name, anything else by its shape."""
    if array.ndim == 0:
        number = array.item()
        words = f"{number.imag:.6g}j" if number.imag and not number.real else f"{number:.6g}"
        if number.real and number.imag:
            return Text(f"({words})")
        return Text(words, SUM if words.startswith("-") else ATOM)
    if isinstance(array, np.ndarray):
        filled = np.count_nonzero(array)
        if filled == 0:
            return Text("0")
        if array.shape == (filled, filled) and array[0, 0] and (array.diagonal() == array[0, 0]).all():
            factor = array[0, 0]
            if factor in (1, -1):
                return Text("I") if factor == 1 else Text("-I", SUM)
            number = constant(factor)
            return Text(f"{number.words}·I", min(number.binding, PRODUCT))
        if array.size <= 4:
            rows = (" ".join(f"{entry:.4g}" for entry in row) for row in np.atleast_2d(array).tolist())
            return Text(f"[{'; '.join(rows)}]")
    return Text(f"⟨{shape(array.shape)}⟩")


def shape(sizes: tuple[int, ...]) -> str:
    return "×".join(map(str, sizes)) or "scalar"


def plus(first: Text, second: Text) -> Text:
    if "0" in (first.words, second.words):
        return first if second.words == "0" else second
    tail = f"- {second.words[1:]}" if second.words.startswith("-") else f"+ {second.words}"
    return formula(f"{first.words} {tail}", SUM, (first, second))


def negative(text: Text) -> Text:
    return text if text.words == "0" else formula(f"-{text.within(PRODUCT)}", SUM, [text])


def times(first: Text, second: Text, sign: str = "·") -> Text:
    return formula(f"{first.within(PRODUCT)}{sign}{second.within(PRODUCT)}", PRODUCT, (first, second))


def subscript(text: Text, key: tuple[Any, ...]) -> Text:
    def part(item: Any) -> str:
        if isinstance(item, slice):
            ends = (item.start, item.stop) if item.step is None else (item.start, item.stop, item.step)
            return ":".join("" if end is None else str(end) for end in ends)
        return str(item) if item is None or isinstance(item, int | np.integer) else "…"

    return formula(f"{text.within(ATOM)}[{', '.join(map(part, key))}]")
