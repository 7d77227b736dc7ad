"""Turns texts into terms: words, without stop words, stemmed by Snowball, and hashed to 64 bits."""

import functools
import secrets
import threading
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import Stemmer
from xxhash import xxh3_64_intdigest

from nearenough import kernels
from nearenough.cancellation import checkpoint
from nearenough.columns.ragged import Ragged
from nearenough.columns.words import ASCII_FOLDING, words
from nearenough.fields.postings import Slab, Terms, runs
from nearenough.fields.text.stop_words import STOP_WORDS
from nearenough.types import Array, Ints

VERSION = 1
"""Of all that decides a text's terms but the stemmers: columns/words.py, the stop words and the hash."""

_UNSTEMMED = ("chinese", "japanese", "korean", "thai")  # cut into pairs of characters, as under any language
LANGUAGES = tuple(sorted([*(name for name in Stemmer.algorithms() if "porter" not in name), *_UNSTEMMED]))

_LONGEST_STEMMED = 100  # characters; some stemmers take quadratic time
_PIECES_AT_ONCE = 1 << 14  # so that the work stays in the cache
_BORDER = b" \xff "  # no UTF-8 has this byte


class Analyser(threading.local):
    """A stemmer has state, so each thread gets its own."""

    def __init__(self, language: str | None) -> None:
        self._stop_words = frozenset(words(STOP_WORDS.get(language or "", "")))
        self._stem: Callable[[str], str] = str
        self.version = b"%d" % VERSION
        if language and language not in _UNSTEMMED:
            self._stem = Stemmer.Stemmer(language, 0).stemWord
            self.version += f", PyStemmer {Stemmer.version()}".encode()
        self._recent_term = functools.lru_cache(4096)(self._term)

    def query(self, text: str) -> Terms:
        """A word that is repeated counts so many times."""
        counts: dict[int, float] = {}
        stop_words, recent_term = self._stop_words, self._recent_term
        for word in words(text):
            if word not in stop_words:
                term = recent_term(word) if len(word) <= _LONGEST_STEMMED else self._term(word)
                counts[term] = counts.get(term, 0.0) + 1
        return Terms(list(counts), list(counts.values()))

    def slab(self, texts: Sequence[str], rows: Ints, size: int) -> Slab:
        """The posting lists of `size` rows. `rows` says whose each text is: a row may have several, or none."""
        numbers, pieces = _numbered(texts)
        terms, of_pieces = self._analysed(pieces)
        pairs = _pairs(numbers, of_pieces, rows, np.uint32 if len(terms) <= 1 << 16 else np.uint64)
        pairs.sort()
        pairs, repeats = runs(pairs)
        postings = pairs.astype(np.uint16)
        lengths = np.bincount(postings, repeats, size)
        return Slab(terms, runs(pairs >> 16)[1], postings, repeats.astype(np.float32), lengths)

    def _analysed(self, pieces: Iterable[str]) -> tuple[Array, Ragged]:
        """All terms of some texts, rising, and the `places` among those of each one's own."""
        lengths, numbers, known, stop_words = [], [], dict[str, int](), self._stop_words
        for piece in pieces:
            checkpoint()
            own = [known.setdefault(word, len(known)) for word in words(piece) if word not in stop_words]
            lengths.append(len(own))
            numbers += own
        terms, places = np.unique(np.fromiter(map(self._term, known), np.uint64), return_inverse=True)
        return terms, Ragged.cut(lengths, places=places[numbers])

    def _term(self, word: str) -> int:
        return xxh3_64_intdigest((self._stem(word) if len(word) <= _LONGEST_STEMMED else word).encode())


@functools.cache
def analyser(language: str | None) -> Analyser:
    return Analyser(language)


def _pairs(numbers: Array, of_pieces: Ragged, rows: Ints, dtype: type) -> Array:
    """For each term of each text: the term's place, above 16 bits for the text's row."""
    owners = rows.astype(np.uint16).repeat(np.diff(np.flatnonzero(numbers == 0)))
    blocks: list[Array] = [np.empty(0, dtype)]
    for start in range(0, len(owners), _PIECES_AT_ONCE):
        own = owners[start : start + _PIECES_AT_ONCE]
        found = of_pieces.take(numbers[start : start + len(own)].astype(np.int64))
        blocks.append((found.arrays["places"] << 16 | own.repeat(found.lengths)).astype(dtype))
    return np.concatenate(blocks)


def _numbered(texts: Sequence[str]) -> tuple[Array, list[str]]:
    """Cuts texts into pieces at ASCII spaces and punctuation, so that each distinct piece is analysed only once.

    Gives a number for each piece, and the pieces by their numbers. Piece 0 has no words: it lies around every text.
    """
    joined = _BORDER.join([b"", *map(str.encode, texts), b""]).translate(ASCII_FOLDING)
    numbers, vocabulary = np.empty((len(joined) + 1) // 2, np.uint32), np.empty(len(joined) + 1, np.uint8)
    count, written = kernels.backend.number_words(joined, secrets.randbits(64), numbers, vocabulary)
    return numbers[:count], vocabulary[:written].tobytes().decode(errors="replace").split(" ")
