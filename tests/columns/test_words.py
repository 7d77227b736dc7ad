import pytest

from nearenough.columns.words import words


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", ""),
        ('The "RED" oak_tree, AND (B-52)*\x00x', "the red oak tree and b 52 x"),
        ("Stra\u00dfe STRASSE \ufb01n_de \uff21\uff11", "strasse strasse fin de a1"),
        ("Cafe\u0301\u2014CAF\u00c9 \u0130zmir co\u00adop", "caf\u00e9 caf\u00e9 izmir coop"),
        ("हिन्दी भाषा।", "हिन्दी भाषा"),
        ("北京大学。GPU加速 猫", "北京 京大 大学 gpu 加速 猫"),
        ("ภาษา", "ภา าษ ษา"),
        ("a \u0301b \U0001f600\ufe0f \ud800c", "a b c"),
    ],
)
def test_words(text, expected):
    assert words(text) == expected.split()
