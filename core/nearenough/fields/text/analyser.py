"""Turns texts into terms: words, without stop words, stemmed by Snowball, and hashed to 64 bits."""

import functools
import itertools
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import Stemmer
from xxhash import xxh3_64_intdigest

from nearenough.cancellation import checkpoint
from nearenough.columns.words import words
from nearenough.fields.postings import Slab, Terms, runs
from nearenough.fields.text.stop_words import STOP_WORDS
from nearenough.types import Ints

VERSION = 1
"""Of all that decides a text's terms but the stemmers: columns/words.py, the stop words and the hash."""

_UNSTEMMED = ("chinese", "japanese", "korean", "thai")  # cut into pairs of characters, as under any language
LANGUAGES = tuple(sorted([*(name for name in Stemmer.algorithms() if "porter" not in name), *_UNSTEMMED]))

_LONGEST_STEMMED = 100  # characters; some stemmers take quadratic time
_TEXTS_AT_ONCE = 256


class Analyser:
    def __init__(self, language: str | None) -> None:
        self._stop_words = frozenset(words(STOP_WORDS.get(language or "", "")))
        self._stem: Callable[[str], str] = str
        self.version = b"%d" % VERSION
        if language and language not in _UNSTEMMED:
            self._stem = Stemmer.Stemmer(language, 0).stemWord
            self.version += f", PyStemmer {Stemmer.version()}".encode()
        self._lock = threading.Lock()  # a stemmer has state

    def query(self, text: str) -> Terms:
        """A word that is repeated counts so many times."""
        counts: dict[int, float] = {}
        for term in self._terms([word for word in words(text) if word not in self._stop_words]):
            counts[term] = counts.get(term, 0.0) + 1
        return Terms(np.array(list(counts), np.uint64), np.array(list(counts.values())))

    def slab(self, texts: Sequence[str], rows: Ints, size: int) -> Slab:
        """The posting lists of `size` rows. `rows` says whose each text is: a row may have several, or none."""
        numbers, counts, vocabulary = _numbered(texts, self._stop_words)
        kept = numbers >= len(self._stop_words)
        terms, places = np.unique(np.array(self._terms(vocabulary), np.uint64), return_inverse=True)
        owners = rows.astype(np.uint16).repeat(counts)[kept]
        pairs = (places << 16)[numbers[kept] - len(self._stop_words)] | owners
        pairs.sort()
        pairs, repeats = runs(pairs)
        lengths = np.bincount(owners, minlength=size)
        return Slab(terms, runs(pairs >> 16)[1], pairs.astype(np.uint16), repeats.astype(np.float32), lengths)

    def _terms(self, vocabulary: Iterable[str]) -> list[int]:
        stem = self._stem
        with self._lock:
            stems = [stem(word) if len(word) <= _LONGEST_STEMMED else word for word in vocabulary]
        return [xxh3_64_intdigest(stem.encode()) for stem in stems]


@functools.cache
def analyser(language: str | None) -> Analyser:
    return Analyser(language)


def _numbered(texts: Sequence[str], first: frozenset[str]) -> tuple[Ints, Ints, list[str]]:
    """A number for each word of the texts, how many words each has, and the words that are numbered after `first`."""
    known = defaultdict(itertools.count(len(first)).__next__, zip(first, itertools.count()))
    numbers, counts = [np.empty(0, np.int32)], list[int]()
    for start in range(0, len(texts), _TEXTS_AT_ONCE):
        checkpoint()
        cut = list(map(words, texts[start : start + _TEXTS_AT_ONCE]))
        counts += map(len, cut)
        numbers.append(np.fromiter(map(known.__getitem__, itertools.chain.from_iterable(cut)), np.int32))
    return np.concatenate(numbers), np.array(counts, np.int64), list(known)[len(first) :]
