"""Makes the real vector sets from public sources: python -m bench.recipes FOLDER [NAME...]

| Name   | Base            | What                                                                                  |
|--------|-----------------|---------------------------------------------------------------------------------------|
| fmnist | 60,000 x 784    | Fashion-MNIST's pixels (Xiao, Rasul and Vollgraf, 2017)                               |
| words  | 341,918 x 300   | the word vectors of Explosion's spaCy model en_core_web_lg, at unit length            |
| sift   | 577,161 x 128   | SIFT (Lowe, 2004; by OpenCV) of the wallpapers of KDE Plasma, MATE, UKUI and Lomiri   |
| minilm | 100,000 x 384   | Princeton WordNet's definitions, embedded by Sentence Transformers' all-MiniLM-L6-v2  |
| tokens | 1,037,569 x 384 | that model's state for each word piece of those definitions, at unit length           |

Each has 1,000 queries that are not in the base. minilm also has "ood": bare words, unlike the stored definitions.
The sources come from Debian (by apt-get, after an `apt-get update`), conda-forge (words, by micromamba) and
Hugging Face (minilm, Xenova's ONNX export). sift needs opencv-python-headless, and minilm the "examples" extra.
"""

import argparse
import gzip
import json
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from nearenough.types import Array

QUERIES = 1000
WALLPAPERS = ("plasma-workspace-wallpapers", "mate-backgrounds", "ukui-wallpapers", "lomiri-wallpapers-16.04")
QUERY_PICTURES = 5
LONGEST_SIDE = 2400  # pixels
MODEL = "Xenova/all-MiniLM-L6-v2"
DEFINITIONS = 100_000


def make(name: str, folder: Path) -> None:
    """Writes NAME.base.npy and NAME.query.npy, as float32. The queries appear last, so they mark a complete set."""
    if name not in RECIPES:
        raise ValueError(f"a set is one of {', '.join(RECIPES)}, or an HDF5 file; got {name!r}")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        parts = RECIPES[name](Path(scratch), np.random.default_rng(0))
    for part in sorted(parts, key=lambda part: part.endswith("query")):
        draft = folder / f"{part if '.' in part else f'{name}.{part}'}.draft"
        with draft.open("wb") as file:
            np.save(file, np.ascontiguousarray(parts[part], np.float32))
        draft.replace(draft.with_suffix(".npy"))


def _fmnist(scratch: Path, rng: np.random.Generator) -> dict[str, Array]:
    _unpack_debian(["dataset-fashion-mnist"], scratch)
    return {"base": _idx_images(scratch, "train"), "query": _idx_images(scratch, "t10k")[:QUERIES]}


def _idx_images(scratch: Path, part: str) -> Array:
    """An IDX file of images is four big-endian integers (magic, count, height, width), then a byte a pixel."""
    with gzip.open(next(scratch.rglob(f"{part}-images*"))) as file:
        _, count, height, width = np.frombuffer(file.read(16), ">i4")
        return np.frombuffer(file.read(), np.uint8).reshape(count, height * width)


def _words(scratch: Path, rng: np.random.Generator) -> dict[str, Array]:
    options = ["--quiet", "--yes", "--no-deps", "--channel", "conda-forge", "--prefix", str(scratch / "model")]
    _run(["micromamba", "create", *options, "spacy-model-en_core_web_lg"], scratch)
    table = np.load(next(scratch.rglob("vocab/vectors")))
    rows = rng.permutation(np.flatnonzero(table.any(axis=1)))
    return {"base": _unit(table[rows[QUERIES:]]), "query": _unit(table[rows[:QUERIES]])}


def _sift(scratch: Path, rng: np.random.Generator) -> dict[str, Array]:
    _unpack_debian(WALLPAPERS, scratch)
    pictures = [found for file in _wallpapers(scratch) if (found := _descriptors(file)) is not None]
    order = rng.permutation(len(pictures))

    def pooled(numbers: Array) -> Array:
        return rng.permutation(np.concatenate([pictures[number] for number in numbers]))

    return {"base": pooled(order[QUERY_PICTURES:]), "query": pooled(order[:QUERY_PICTURES])[:QUERIES]}


def _wallpapers(scratch: Path) -> list[Path]:
    """Pictures of over 300 kB, largest first. Plasma keeps sizes of one picture under contents/; one is enough."""
    files = [file for file in scratch.rglob("*") if file.suffix in {".jpg", ".png"} and not file.is_symlink()]
    chosen: dict[str, Path] = {}
    for size, file in sorted(((file.stat().st_size, file) for file in files), reverse=True):
        picture = str(file).partition("/contents/")[0]
        if size > 300_000 and picture not in chosen:
            chosen[picture] = file
    return list(chosen.values())


def _descriptors(file: Path) -> Array | None:
    import cv2

    grey = cv2.imread(str(file), cv2.IMREAD_GRAYSCALE)
    shrink = LONGEST_SIDE / max(grey.shape)
    if shrink < 1:
        grey = cv2.resize(grey, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    found: Array | None = cv2.SIFT.create(nfeatures=30_000, contrastThreshold=0.012).detectAndCompute(grey, None)[1]
    return found


def _minilm(scratch: Path, rng: np.random.Generator) -> dict[str, Array]:
    words, definitions = zip(*_drawn_senses(scratch, rng), strict=True)
    (base, base_pieces), (queries, pieces) = (
        _embed(own, rng) for own in (definitions[:DEFINITIONS], definitions[DEFINITIONS:])
    )
    sentences = {"minilm.base": base, "minilm.query": queries, "minilm.ood": _embed(words[DEFINITIONS:], rng)[0]}
    return sentences | {"tokens.base": base_pieces, "tokens.query": pieces[:QUERIES]}


def minilm_texts(folder: Path) -> tuple[list[str], list[str]]:
    """The definitions behind minilm's base vectors, and those behind its queries."""
    if not (file := folder / "minilm.texts.json").exists():
        with tempfile.TemporaryDirectory() as scratch:
            senses = _drawn_senses(Path(scratch), np.random.default_rng(0))
        file.write_text(json.dumps([definition for _, definition in senses]))
    definitions = json.loads(file.read_text())
    return definitions[:DEFINITIONS], definitions[DEFINITIONS:]


def _drawn_senses(scratch: Path, rng: np.random.Generator) -> list[tuple[str, str]]:
    _unpack_debian(["wordnet-base"], scratch)
    senses = _senses(scratch)
    return [senses[i] for i in rng.permutation(len(senses))[: DEFINITIONS + QUERIES]]


def _senses(scratch: Path) -> list[tuple[str, str]]:
    """The first word and the definition of each synset. wndb(5) describes the lines."""
    senses = []
    for kind in ("noun", "verb", "adj", "adv"):
        for line in next(scratch.rglob(f"data.{kind}")).read_text().splitlines():
            fields, *gloss = line.split(" | ")
            if gloss:
                senses.append((fields.split()[4].replace("_", " "), gloss[0].partition(";")[0].strip()))
    return senses


def _embed(texts: Sequence[str], rng: np.random.Generator) -> tuple[Array, Array]:
    """The mean state of each text's first 32 tokens; and the states of all word pieces, shuffled. At unit length."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))
    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    tokenizer.enable_truncation(max_length=32)
    tokenizer.enable_padding()
    sums, pieces = np.empty((len(texts), 384), np.float32), []
    for rows in np.array_split(np.argsort([len(text) for text in texts]), len(texts) // 128 + 1):  # of like length
        encodings = tokenizer.encode_batch([texts[row] for row in rows])
        tokens = np.array([encoding.ids for encoding in encodings])
        present = np.array([encoding.attention_mask for encoding in encodings])
        feed = {"input_ids": tokens, "attention_mask": present, "token_type_ids": np.zeros_like(tokens)}
        states = model.run(None, feed)[0]
        sums[rows] = np.einsum("btd,bt->bd", states, present)
        pieces.append(states[np.array([encoding.special_tokens_mask for encoding in encodings]) == 0])
    return _unit(sums), rng.permutation(_unit(np.concatenate(pieces)))


def _unit(rows: Array) -> Array:
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows


def _unpack_debian(packages: Sequence[str], scratch: Path) -> None:
    """Installs nothing, and needs no root."""
    _run(["apt-get", "-qq", "download", *packages], scratch)
    for archive in scratch.glob("*.deb"):
        _run(["dpkg-deb", "--extract", archive.name, "."], scratch)


def _run(command: Sequence[str], folder: Path) -> None:
    if not shutil.which(command[0]):
        raise RuntimeError(
            f"making this set needs {command[0]}; install it, or give an ann-benchmarks HDF5 file instead"
        )
    subprocess.run(command, cwd=folder, check=True)


RECIPES: dict[str, Callable[[Path, np.random.Generator], dict[str, Array]]] = {
    "fmnist": _fmnist,
    "words": _words,
    "sift": _sift,
    "minilm": _minilm,
    "tokens": _minilm,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(RECIPES))
    args = parser.parse_args()
    for set_name in args.names:
        if not (args.folder / f"{set_name}.query.npy").exists():
            make(set_name, args.folder)
