import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from nearenough import formats
from nearenough.errors import FormatWarning, InputError, LimitError
from nearenough.formats import splitting
from tests.formats.loading import load, refusal

pytestmark = pytest.mark.filterwarnings("ignore::nearenough.FormatWarning")

CLEAN = "id,v0,v1,year,town\nA7,0.5,-1.25,2020,Besançon\n007,1234.5,3,2021,Ulm\n"
RIGHT = (
    ["A7", "007"],
    [[0.5, -1.25], [1234.5, 3]],
    [{"year": 2020, "town": "Besançon"}, {"year": 2021, "town": "Ulm"}],
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
GDP = "Country;Region;2021;2022;2023\nFrance;EU;1,5;2,5;3,5\nPeru;SA;4;5,5;6\n"
HEADER, BODY = CLEAN.split("\n", 1)

AS_SAVED = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "comma and space": CLEAN.replace(",", ", "),
    "decimal commas": GERMAN,
    "quoted decimal commas": 'id,v0,v1,year,town\nA7,"0,5","-1,25",2020,Besançon\n007,"1234,5",3,2021,Ulm\n',
    "grouped by points": GERMAN.replace("1234", "1.234"),
    "grouped by spaces": GERMAN.replace("1234", "1\u202f234"),
    "grouped by commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "other spellings": CLEAN.replace("0.5", "+.5").replace("-1.25", "\u2212125E-2").replace(",3,", ",3.,"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32, big-endian": ("\ufeff" + CLEAN).encode("utf-32-be"),
    "utf-16, big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16, little-endian without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "title": "Towns\nExported 3 May, 2024\n\n" + CLEAN,
    "padded title": "Towns,,,,\nRows,2,,,\n,,,,\n" + CLEAN,
    "comments": f"# towns\n{HEADER}\n# first batch\n{BODY}",
    "sep line": "sep=;\n" + GERMAN,
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in the data": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "joined files": CLEAN.replace("\n007", f"\n\ufeff{HEADER}\n007"),
    "saved row index": "," + CLEAN.replace("\nA7", "\n0,A7").replace("\n007", "\n1,007"),
    "protected zeros": CLEAN.replace("007", '="007"'),
    "shuffled": "V1,town,ID,year,V0\n-1.25,Besançon,A7,2020,0.5\n3,Ulm,007,2021,1234.5\n",
    "psql": CLEAN.replace(",", " | ").replace("town\n", "town\n----+----+----+----+---\n") + "(2 rows)\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "points.csv"


@pytest.mark.parametrize("name", ["POINTS.CSV", "points.txt"])
@pytest.mark.parametrize("form", AS_SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, name, form):
    assert load(tmp_path / name, AS_SAVED[form]) == RIGHT


def test_the_description_says_what_was_taken_for_what(path):
    path.write_bytes(("Towns\n" + GERMAN).encode("cp1252"))
    assert formats.read(path).description == (
        "Table separated by semicolons, with decimal commas, below 1 line of title. Vectors from columns 'v0', 'v1'; "
        "ids from column 'id'; metadata from columns 'year', 'town'. "
        "The text is not UTF-8, and was read as Windows-1252."
    )


@pytest.mark.parametrize(
    ("text", "ids", "vectors", "metadata"),
    [
        ('id,vec\n007,"[0.5, 2]"\nNA,"[1. 3.]"\n', ["007", "NA"], [[0.5, 2], [1, 3]], {}),
        ("id,x\n9007199254740992,1\n9007199254740993,2\n", [2**53, 2**53 + 1], [[1], [2]], {}),
        ("id,x\n1.0,1\n2.0,2\n", [1, 2], [[1], [2]], {}),
        ("id,x\n1,1\n1.0,2\n", ["1", "1.0"], [[1], [2]], {}),
        ("1,2,3\n4,5,6\n", None, [[1, 2, 3], [4, 5, 6]], {}),
        ("0.5,1.5,2.5", None, [[0.5, 1.5, 2.5]], {}),
        ("1,5;2,5\n3,5;4\n", None, [[1.5, 2.5], [3.5, 4]], {}),
        ("1,5 2,5\n3,5 4,5\n", None, [[1.5, 2.5], [3.5, 4.5]], {}),
        ("0,5 1\n2,5 3\n", None, [[0.5, 1], [2.5, 3]], {}),
        ("1.5\n2.5\n", None, [[1.5], [2.5]], {}),
        ("oak,1,2\nelm,3,4\n", ["oak", "elm"], [[1, 2], [3, 4]], {}),
        ('7,"[1,2]"\n9,"[3,4]"\n', [7, 9], [[1, 2], [3, 4]], {}),
        ("a\t[1,2,3,4,5]\nb\t[5,4,3,2,1]\n", ["a", "b"], [[1, 2, 3, 4, 5], [5, 4, 3, 2, 1]], {}),
        ("1,2,setosa\n3,4,setosa\n", None, [[1, 2], [3, 4]], {"column_3": "setosa"}),
        ("0,1\n0.5,1.0\n2.0,3.0\n", None, [[0.5, 1], [2, 3]], {}),
        (",0,1\n0,5,6\n1,7,8\n", None, [[5, 6], [7, 8]], {}),
        (",0,1\noak,5,6\nelm,7,8\n", ["oak", "elm"], [[5, 6], [7, 8]], {}),
        ("0,1,year\n5,6,2020\n7,8,2021\n", None, [[5, 6], [7, 8]], {"year": 2020}),
        ("id,1,2\n3,5,6\n4,7,8\n", [3, 4], [[5, 6], [7, 8]], {}),
        ("# a,b\n1,2\n", None, [[1, 2]], {}),
        ('"V1" "V2"\n"oak" 1 2\n"elm" 3 4\n', ["oak", "elm"], [[1, 2], [3, 4]], {}),
        ("name,width,height\noak,1,2\noak,3,4\n", None, [[1, 2], [3, 4]], {"name": "oak"}),
        ("index,doc_id,width,height\n0,7,1,2\n", None, [[1, 2]], {"index": 0, "doc_id": 7}),
        ("pm10,pm25,wind\n1,2,3\n", None, [[1, 2, 3]], {}),
        ("Results,,\n,0,1\n0,1.5,2.5\n1,3.5,4.5\n", None, [[1.5, 2.5], [3.5, 4.5]], {}),
        (
            '"\t1\t2\nthe\t3\t4\n""x\t5\t6\n"Hi" there\t7\t8\n',
            ['"', "the", '""x', '"Hi" there'],
            [[1, 2], [3, 4], [5, 6], [7, 8]],
            {},
        ),
        ('id\tx\tm\n"a\tb"\t1\t\\N\n"c\nd"\t2\tt\n', ["a\tb", "c\nd"], [[1], [2]], {}),
        *((f"doc0{d}24,5,90\ndoc1{d}7,8,9\n", ["doc0", "doc1"], [[24, 5, 90], [7, 8, 9]], {}) for d in "\t;|"),
        ("5\t24,5,90\n6\t7,8,9\n", [5, 6], [[24, 5, 90], [7, 8, 9]], {}),
        ("doc0,24 5 90\ndoc1,7 8 9\n", ["doc0", "doc1"], [[24, 5, 90], [7, 8, 9]], {}),
        ("route 66,1,2\nroute 9,3,4\n", ["route 66", "route 9"], [[1, 2], [3, 4]], {}),
        ('id,embedding\na,"0.5,-2"\nb,"3,1"\n', ["a", "b"], [[0.5, -2], [3, 1]], {}),
        ('id,embedding\na,"5,2"\nb,"3,1"\n', ["a", "b"], [[5, 2], [3, 1]], {}),
        ('id,label,features\na,1,"3,1,4"\n', ["a"], [[3, 1, 4]], {"label": 1}),
        ('id,x,y,tags\na,1,2,"3,1,4"\n', ["a"], [[1, 2]], {"tags": "3,1,4"}),
        *((f"V1{d}V2\noak{d}0.5{d}-2\n", ["oak"], [[0.5, -2]], {}) for d in "\t ,"),
        ("id,x\n7.000000000000000000e+00,1\n9.000000000000000000e+00,2\n", [7, 9], [[1], [2]], {}),
        ("id,x\n99999,1\n1e+05,2\n", [99999, 100000], [[1], [2]], {}),
        ("id,x\n7.000000,1\n9.000000,2\n", [7, 9], [[1], [2]], {}),
        ("id,x\n7,1\n12e4,2\n", ["7", "12e4"], [[1], [2]], {}),
        (",x,y\n1001,5,6\n1007,7,8\n", None, [[5, 6], [7, 8]], {"index": 1001}),
        (",x,y\n0,5,6\n2,7,8\n", None, [[5, 6], [7, 8]], {"index": 0}),
        ('"","x","y"\n"1",5,6\n"2",7,8\n', None, [[5, 6], [7, 8]], {}),
        (
            "word,x\nb,0.001\nc,0.003\nmean,0.005\n",
            ["b", "c", "mean"],
            np.float32([[1e-3], [3e-3], [5e-3]]).tolist(),
            {},
        ),
        ("y,x\n2,1\n", None, [[1, 2]], {}),
        ('id,pages,Embedding\na,"[1,2]","[3,4]"\n', ["a"], [[3, 4]], {"pages": [1, 2]}),
        ("word,x,y\noak,1,2\nelm,3,4\ntotal,9,9\n", ["oak", "elm", "total"], [[1, 2], [3, 4], [9, 9]], {}),
    ],
)
def test_columns_get_their_roles(path, text, ids, vectors, metadata):
    loaded = load(path, text)
    assert (loaded.ids, loaded.vectors, loaded.metadata[0]) == (ids, vectors, metadata)


@pytest.mark.parametrize(
    "cell",
    [
        *("[0.5,2,-3]", "{0.5,2,-3}", "(0.5, 2, -3)", "[[0.5, 2, -3]]", "[ 0.5  2.\n -3. ]", "0.5 2 -3", "0.5,2,-3"),
        *("0.5;2;-3", "[0,5; 2; -3]", "array([ 0.5,  2. , -3. ], dtype=float32)", "tensor([0.5, 2., -3.])"),
        *("[np.float32(0.5), np.float32(2.0), np.float32(-3.0)]", "c(0.5, 2, -3)", "['0.5', '2', '-3']"),
    ],
)
def test_a_list_as_any_tool_prints_it(path, cell):
    assert load(path, f'id,vector\na,"{cell}"\nb,"{cell}"\n').vectors == [[0.5, 2, -3]] * 2


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('id,vec\na,"[1 2 3]"\nb,"[1 ... 9]"\n', ["line 3", "cut short"]),
        ('id,vec\na,"[1 ... 9]"\n', ["line 2", "cut short"]),
        ('id,vec\na,"[1, 2]"\nb,"[1, 2, 3]"\n', ["line 3 has 3 numbers", "has 2"]),
        ('id,vec\na,"[1, 2]"\nb,\n', ["line 3 has no vector"]),
        ('id,vec\na,"[1, 2]"\nb,"[1, 2\n', ["line 3", "never closed"]),
        ('id,vec\na,"[1, true]"\n', ["line 2", "'true'"]),
        ("a,[1,2,3,4]\nb,[1,2,3,4]\n", ["line 1", "no quotes"]),
        ("id,vec\na,[1,2,3,4]\nb,[1,2,3,4]\n", ["line"]),
        ("id,x,y\na,1,2\nb,oops,4\nc,5,6\n", ["line 3", "'oops'"]),
        ("id,x,y\na,NA,NA\nb,3,4\n", ["line 2", "'NA'"]),
        ("id,x,y\na,,\nb,3,4\n", ["line 2", "column 'x'", "empty cell"]),
        ("a,,\nb,3,4\nc,5,6\n", ["line 1", "--skip-lines"]),
        ("id,x,y\na,1,nan\nb,3,nan\n", ["line 2", "'nan'"]),
        ("id,x,y\na,1,1e39\n", ["line 2", "'1e39'"]),
        ("id,x,y\na,1,2\nb,3,1_0\n", ["line 3", "'1_0'"]),
        ("id,x,y\na,1,2\nb,3\nc,5,6\n", ["line 3 has 2 cells"]),
        ("id,x,y\na,1,2\nb,3,4,5\nc,5,6\n", ["line 3 has 4 cells"]),
        ("id,x,y,note\na,1,2,n\nb,3,5,4,\nc,5,6,n\n", ["line 3 has 5 cells"]),
        ("id,x,y\na,1,5,2,5\nb,3,5,4,5\n", ["line 1 has 3 cells"]),
        ("id,x\na,1,5\nb,3,5\n", ["line 1 has 2 cells"]),
        ("1,2\n3,4,5\n6,7,8\n", ["line 1 has 2 cells"]),
        ("id,x,y\n,1,2\n", ["line 2", "--id-column (id_column=)"]),
        ("id,x\n9.0072E+15,1\n", ["line 2", "spreadsheet"]),
        ("id;x;y\na;1.5;2\nb;3;4,5\n", ["line 2", "line 3", "decimal comma"]),
        ("id,x,y\na,1,2\nb,3,4\nTotal,4,6\n", ["line 4", "total"]),
        ("id,x,t,t\na,1,p,q\n", ["two columns", "'t'"]),
        ("Report, May, draft\nname,a,b\noak,1,2\nelm,3,4\n", ["line 2", "--skip-lines"]),
        ("id,text\na,b\n", ["no column of numbers", "--vector-column"]),
        ("id§x§y\na§1§2\n", ["--delimiter"]),
        ("id,x,y\n", ["no row of numbers"]),
        ("\n \n", ["no rows"]),
        ("", ["empty"]),
    ],
)
def test_a_damaged_table_is_refused_by_its_line(path, text, said):
    message = refusal(path, text)
    assert all(part in message for part in said), message


@pytest.mark.parametrize(
    ("content", "named", "options", "ids", "vectors"),
    [
        ("x;y\n1,234;5\n", "--decimal (decimal=)", {"decimal": ","}, None, [[np.float32(1.234), 5]]),
        ("x;y\n1,234;5\n", "line 2", {"decimal": "."}, None, [[1234, 5]]),
        ("x;y\n1.234;5\n", "--decimal", {"decimal": ","}, None, [[1234, 5]]),
        ('vec\n"[0,5, 2,25]"\n', "--decimal", {"decimal": ","}, None, [[0.5, 2.25]]),
        ("0,1\n5,6\n", "--no-header (header=)", {"header": True}, None, [[5, 6]]),
        ("0,1\n5,6\n", "line 1", {"header": False}, None, [[0, 1], [5, 6]]),
        ("ID,_id,x\na,b,1\n", "--id-column", {"id_column": "_id"}, ["b"], [[1]]),
        ("cat,1\ncat,2\n", "--id-column", {"id_column": "none"}, None, [[1], [2]]),
        ('a,b\n"[1,2]","[3,4]"\n', "--vector-column (vector_column=)", {"vector_column": "B"}, None, [[3, 4]]),
        ("a0,a1,b0,b1\n1,2,3,4\n", "'b0:b1'", {"vector_column": "b0:b1"}, None, [[3, 4]]),
        ("v0,v1,v3\n1,2,3\n", "'v3'", {"vector_column": "v3,v0"}, None, [[3, 1]]),
        ("q1,q2,a,b,c\n1,2,3,4,5\n", "--vector-column", {"vector_column": "1:5"}, None, [[1, 2, 3, 4, 5]]),
        ("id:x:y\na:1:2\n", "points.csv", {"delimiter": ":"}, ["a"], [[1, 2]]),
        ("3,2\nid,x,y\na,1,2\n", "--skip-lines", {"skip_lines": 1}, ["a"], [[1, 2]]),
        ("id,x\nŤuk,1\n".encode("cp1250"), "line 2", {"encoding": "cp1250"}, ["Ťuk"], [[1]]),
        ("id,x\nжизнь,1\n".encode("cp1251"), "line 2", {"encoding": "cp1251"}, ["жизнь"], [[1]]),
        ("id,x\nかし,1\n".encode("shift_jis"), "--encoding (encoding=)", {"encoding": "shift_jis"}, ["かし"], [[1]]),
        ("id,x\nBiałystok,1\n".encode("cp1250"), "line 2", {"encoding": "cp1250"}, ["Białystok"], [[1]]),
        ('id,x,tags\na,1,"3,1,4"\n', "--vector-column", {"vector_column": "tags"}, ["a"], [[3, 1, 4]]),
        ("id,x\na,1\nb,3\nmean,2\n", "--id-column", {"id_column": "id"}, ["a", "b", "mean"], [[1], [3], [2]]),
        ("400,410,420\n0.5,1,2\n", "(header=)", {"header": True}, None, [[0.5, 1, 2]]),
        *(
            (title + GDP, "(header=)", {"header": True}, None, [[1.5, 2.5, 3.5], [4, 5.5, 6]])
            for title in ("", "GDP by country\n", "GDP by country;;;;\n")
        ),
    ],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(path, content, named, options, ids, vectors):
    assert named in refusal(path, content)
    assert load(path, **options)[:2] == (ids, vectors)


@pytest.mark.parametrize(("word", "encoding"), [("Dvořák", "cp1250"), ("año", "cp1252"), ("да", "cp1251")])
def test_a_legacy_encoding_is_never_assumed_without_a_warning(path, word, encoding):
    path.write_bytes(f"id,x\n{word},1\n".encode(encoding))
    with pytest.warns(FormatWarning, match="points.csv: .* Windows-1252") as caught:
        source = formats.read(path)
    assert caught[0].message.options == source.inspect()["warnings"][0]["options"] == ["encoding"]
    assert load(path, encoding=encoding).ids == [word]
    assert formats.read(path, encoding="cp1252").warnings == []


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("last", ["1,café", "1,é\n", "1,BMW München\n", "1,€ “x”\n"])
def test_the_only_accent_may_come_late(path, encoding, last):
    content = "x,BMI\n" + f"1,{'a' * 4000}\n" * 300 + last
    assert load(path, content.encode(encoding)).metadata[-1] == {"BMI": last[2:].strip()}


@pytest.mark.parametrize("id", ["oak\0", "café\0"])
def test_a_stray_zero_byte_does_not_make_it_utf16(path, id):
    assert load(path, f"id,x,town\n{id},0.5,Besançon\n") == ([id], [[0.5]], [{"town": "Besançon"}])


def test_bad_bytes_in_utf8_are_not_taken_for_another_encoding(path):
    assert "line 3" in refusal(path, "id,x\né,1\n".encode() + b"\xe9,2\n")
    assert "line 2" in refusal(path, b"id,x\n\xe9,2\n" + "é,1\n".encode())


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("rows", [2, 2000])
def test_digits_alone_show_a_wide_encoding_without_a_mark(path, encoding, rows):
    assert load(path, ("1,2\n" * rows).encode(encoding)).vectors == [[1, 2]] * rows


@pytest.mark.parametrize("padding", range(7))
def test_the_look_at_a_wide_encoding_may_end_inside_a_character(path, padding):
    id = "🌳" + "_" * padding
    assert load(path, ("id,x,y\n" + f"{id},1,2\n" * 500).encode("utf-16-le")).ids == [id] * 500


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["12", "", "NA"], [12, None, None]),
        (["12", "0.25", "1,500.5"], [12, 0.25, 1500.5]),
        (["1,500", "2,250"], ["1,500", "2,250"]),
        (["12345", "01234"], ["12345", "01234"]),
        (["+4930123", "555 123"], ["+4930123", "555 123"]),
        (["1", "123456789012345678901"], ["1", "123456789012345678901"]),
        (["TRUE", "false"], [True, False]),
        (["NA", "DE"], ["NA", "DE"]),
        (["['a', 'b']", '{"k": null}'], [["a", "b"], {"k": None}]),
        (["['a' 'b']"], ["['a' 'b']"]),
        (['say "hi",\nthen go', "=1+1"], ['say "hi",\nthen go', "=1+1"]),
    ],
)
def test_a_column_of_metadata_has_one_type(path, cells, values):
    text = io.StringIO()
    csv.writer(text).writerows([["v0", "v1", "m"], *([0.5, 2, cell] for cell in cells)])
    found = [row.get("m") for row in load(path, text.getvalue()).metadata]
    assert [(type(value), value) for value in found] == [(type(value), value) for value in values]


def test_the_last_row_of_a_long_file_counts_as_much_as_the_first(path):
    start = "id;v0;v1;zip\n" + "".join(f"{row};1;2;12345\n" for row in range(20_000))
    loaded = load(path, start + "007;3;4;01234\n")
    assert (loaded.ids[0], loaded.metadata[0], loaded.ids[-1]) == ("0", {"zip": "12345"}, "007")
    assert "line 20002" in refusal(path, start + "x;1,234;4;1\n")


@pytest.mark.parametrize("settings", [{}, {"index": False}, {"sep": ";", "decimal": ","}, {"quoting": csv.QUOTE_ALL}])
@pytest.mark.parametrize("layout", ["columns", "lists"])
def test_what_pandas_writes(path, settings, layout):
    vectors = np.random.default_rng(0).standard_normal((300, 200)).astype(np.float32)
    frame = pd.DataFrame(vectors) if layout == "columns" else pd.DataFrame({"embedding": vectors.tolist()})
    frame = frame.assign(id=range(5, 305), text=[f'a "{row}", b;\nc' for row in range(300)], score=0.25)
    frame.to_csv(path, **settings)
    assert load(path) == (frame.id.tolist(), vectors.tolist(), frame[["text", "score"]].to_dict("records"))


@pytest.mark.parametrize(
    "settings", [{}, {"delimiter": ","}, {"header": "a b c"}, {"header": "made on Monday\nby a run"}]
)
def test_what_numpy_writes(tmp_path, settings):
    vectors = np.random.default_rng(1).standard_normal((30, 3)).astype(np.float32)
    np.savetxt(tmp_path / "v.txt", vectors, **settings)
    assert load(tmp_path / "v.txt")[:2] == (None, vectors.tolist())


@pytest.mark.parametrize("size", [1, 30, 200])
@pytest.mark.parametrize("form", AS_SAVED)
def test_where_a_block_ends_changes_nothing(path, monkeypatch, form, size):
    monkeypatch.setattr(splitting, "BLOCK_CHARACTERS", size)
    assert load(path, AS_SAVED[form]) == RIGHT


@pytest.mark.parametrize("size", [1, 7, 20, 1000])
def test_lines_are_counted_across_blocks(path, monkeypatch, size):
    monkeypatch.setattr(splitting, "BLOCK_CHARACTERS", size)
    rows = ["id,x,y", '"a\r\nb",1,2', "", '"c,""",3,4', "d,5,6", "e,7,oops", "f,9,9"]
    assert "line 7: coordinate 2" in refusal(path, "\r\n".join(rows))


@pytest.mark.parametrize("delimiter", ",;\t| ")
def test_rows_cut_at_once_are_the_rows_cut_one_by_one(path, monkeypatch, delimiter):
    def outcome():
        try:
            return load(path, delimiter=delimiter, header=True)
        except InputError as error:
            return str(error)

    draw = random.Random(delimiter)
    texts = ["a", " é ", "", '""', '" b "', f'"c{delimiter}""d"""', '"e\r\nf"', '"g\n"', '""""', "#h", "\\N", "7", "id"]
    numbers = ["1", "-2.5", '"3"', " 4", "1e3", '"0.5"']
    oddities = ['i"j', '"k"l', '"', ' "m"', "\r", "\0", "\n", delimiter, "", "nan", "[1]", "true", '"1,5"', "\n\n"]
    for _ in range(150):
        rows = [["id", "v1", "v0", "note"]]
        rows += [[f"p{row}", *draw.choices(numbers, k=2), draw.choice(texts)] for row in range(5)]
        for _ in range(draw.randrange(3)):
            draw.choice(rows[1:])[draw.randrange(4)] = draw.choice(oddities + texts)
        rows.insert(draw.randrange(2, 6), draw.choice([rows[0], [""] * 4, *[rows[-1]] * 6]))
        path.write_bytes(draw.choice(["\n", "\r\n"]).join(map(delimiter.join, rows)).encode())
        at_once = outcome()
        with monkeypatch.context() as patch:
            patch.setattr(splitting, "cut", lambda *_: None)
            assert outcome() == at_once


def test_a_cell_may_hold_the_longest_vector(path):
    assert load(path, 'vec\n"[' + "0.25, " * 65_535 + '1]"\n').vectors == [[0.25] * 65_535 + [1]]


def test_gzip_may_not_unpack_beyond_the_limit(path):
    path.write_bytes(gzip.compress(b"1,2\n" * 1000))
    assert formats.read(path, max_bytes=4000).rows == 1000
    with pytest.raises(LimitError, match="3,999 bytes"):
        formats.read(path, max_bytes=3999)
    assert "cut short" in refusal(path, path.read_bytes()[:-9])


@pytest.mark.parametrize(
    "options",
    [
        {"format": "xls"},
        {"delimiter": "ab"},
        {"decimal": ";"},
        {"encoding": "zlib"},
        {"header": "yes"},
        {"id_column": 1},
    ],
)
def test_a_bad_option_is_refused_by_name(path, options):
    with pytest.raises(InputError, match=f"^{next(iter(options))} must"):
        load(path, CLEAN, **options)
