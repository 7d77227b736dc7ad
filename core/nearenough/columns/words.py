"""Cuts text into words, for text fields and for filters.

A word is a letter or digit followed by letters, digits and marks, after NFKC and case folding. Scripts that put no
spaces between words are cut into overlapping pairs of characters, as Lucene's CJK analyser does.

Stored posting lists rest on these rules: a change to them needs a new `VERSION` in fields/text/analyser.py.
"""

import functools
import operator
import re
import unicodedata

# For UTF-8: lowers ASCII letters, and turns all other ASCII but digits into spaces. No word reaches across those.
ASCII_FOLDING = bytes(byte if byte > 127 or chr(byte).isalnum() else 32 for byte in range(256)).lower()

_UNSPACED = (
    r"\u0e01-\u0e4e\u0e81-\u0ece\u1000-\u103f\u1780-\u17d3"  # Thai, Lao, Myanmar and Khmer, without their digits
    r"\u3005-\u3007\u3041-\u30ff\u31f0-\u31ff\uac00-\ud7a3"  # kana and Hangul
    r"\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"  # Han
)
_PIECES = re.compile(rf"([{_UNSPACED}]+)|(\w[^ {_UNSPACED}]*)")
_INVISIBLE = re.compile(r"[\u00ad\u200c-\u200f\u2060\ufe00-\ufe0f\ufeff\U000e0100-\U000e01ef]")  # they part no word
_NOT_ALPHANUMERIC = re.compile(r"[^\w ]|_")


def words(text: str) -> list[str]:
    """In their order, case-folded and not stemmed."""
    if text.isascii():
        return text.encode().translate(ASCII_FOLDING).decode().split()
    found: list[str] = []
    for unspaced, word in _PIECES.findall(_NOT_ALPHANUMERIC.sub(lambda match: _kept(match[0]), _folded(text))):
        if len(unspaced) > 1:
            found += map(operator.add, unspaced, unspaced[1:])
        else:
            found.append(word or unspaced)
    return found


def _folded(text: str) -> str:
    folded = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text)).casefold()
    return unicodedata.normalize("NFKC", folded.replace("i\u0307", "i"))  # a capital dotted I folds to i and a dot


@functools.lru_cache(maxsize=4096)
def _kept(character: str) -> str:
    """`re` has no class for marks, such as the vowels of Hindi."""
    return character if unicodedata.category(character)[0] == "M" else " "
