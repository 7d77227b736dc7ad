"""Stand-ins for the models that the frameworks would call: a dimension for each word."""

TEXTS = ["old oak tree", "red oak table", "tall elm tree", "red brick house", "old stone house"]
METADATA = [{"year": 2020 + row, "kind": text.split()[-1]} for row, text in enumerate(TEXTS)]
WORDS = sorted({word for text in TEXTS for word in text.split()})


def dense(text):
    """The small slope breaks ties."""
    return [(word in text.split()) + 0.001 * (place + 1) for place, word in enumerate(WORDS)]


def sparse(text):
    indices = [place for place, word in enumerate(WORDS) if word in text.split()]
    return {"indices": indices, "values": [1.0] * len(indices)}
