"""A text or a collection as a bag of tokens: hashes of words, parts and pairs, or of tags."""

import re
import unicodedata
from functools import lru_cache
from itertools import pairwise
from typing import Any
from zlib import crc32

from ..columns.roles import MOST_TOKENS, TAGS, WORDS
from .cells import is_collection, plain
from .levels import SHORT, level
from .text import JOINT, UNSPACED, listed

#: The characters of a text that are read.
LONGEST = 10_000
#: What a column's habit says once it is known to hold words, or tags.
HABITS = {WORDS: "prose", TAGS: "tags"}
#: It holds words once its distinct values have this many beyond their second; a name of two words
#: counts a quarter. It holds tags once this many joined values have had a part that came before.
MANY_WORDS, MANY_RECURRING = 96, 3

# A sign is a word too. `\w` leaves out the marks that Indic scripts write vowels with.
_WORD = re.compile(rf"(?:[^\W{UNSPACED}]|[\u0300-\u036f\u0900-\u0dff])+|\S")
_BETWEEN_NAMES = re.compile(r"[_\d]+|(?<=[a-z])(?=[A-Z])")
#: The parts of a word are runs of this many letters: from the one length on its first and its
#: last, and from the other all. In shorter words they would add more noise than they share.
RUN, INFLECTED, COMPOUND = 4, 8, 14


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:LONGEST]).casefold()


def _hashes(names: Any) -> list[int]:
    """Hashes are even and not 0. Bit 30 is clear, so that two of them make a finite float."""
    return [crc32(name.encode(errors="surrogatepass")) & 0xBFFFFFFE or 2 for name in names]


def tags_in(value: Any) -> list[int]:
    parts = value if is_collection(value) else listed(value)
    parts = JOINT.split(value[:LONGEST]) if parts is None else parts
    names = {_folded(name) for part in parts if (name := level(part)[0])}
    return sorted(_hashes(names))[:MOST_TOKENS]


def _pieces(name: str) -> list[str]:
    """Return the runs of letters that may be a stem or a part of a compound."""
    if "\uac00" <= name[0] <= "\ud7a3":  # a Korean character is a whole syllable
        return [name[0], *map("".join, pairwise(name))]
    if len(name) < INFLECTED:
        return []
    runs = [name[i : i + RUN] for i in range(len(name) - RUN + 1)]
    return runs if len(name) >= COMPOUND else [runs[0], runs[-1]]


@lru_cache(2**14)
def _parts(word: str) -> list[int]:
    """Return the tokens within a word, such as "snake_case" or "camelCase". They are odd."""
    names = [name.casefold() for name in _BETWEEN_NAMES.split(word) if name]
    pieces = [piece for name in names for piece in _pieces(name)]
    return [code | 1 for code in _hashes(pieces if names == [word.casefold()] else names + pieces)]


def _read(text: str, role: int) -> list[int]:
    if role == TAGS:
        return tags_in(text)
    found = _WORD.findall(unicodedata.normalize("NFKC", text[:LONGEST]))
    words = _hashes(map(str.casefold, found))
    pairs = ((a * 0x9E3779B1 >> 7 ^ b) & 0xBFFFFFFF | 1 for a, b in pairwise(words))
    parts = (part for word in found for part in _parts(word[:SHORT]))
    return [*dict.fromkeys([*words, *parts, *pairs])][:MOST_TOKENS]


_read_short = lru_cache(2**12)(_read)


def tokens(value: Any, role: int) -> list[int]:
    """Return the distinct tokens of a value. If there are too many, words come first."""
    if is_collection(value):
        return tags_in(value)
    text = value if type(value := plain(value)) is str else level(value)[0] or ""
    return (_read_short if len(text) <= SHORT else _read)(text, role)
