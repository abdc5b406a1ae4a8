"""Delimited text, as programs write it and as people save it."""

import csv
import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_tools import triples

from hamsi_cy import read_entries
from hamsi_cy._io import read_cells

BODY = "1,10,4.5\n2,10,3\n2,30,-0.5\n"
CLEAN = "user,item,rating\n" + BODY
EXPECTED = [(1, 10, 4.5), (2, 10, 3), (2, 30, -0.5)]
TIMED = BODY.replace("\n", ",978300760\n")


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "ratings"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **options: triples(read_entries(write(content), **options))


SPELLINGS = {
    "u.data": TIMED.replace(",", "\t"),
    "ratings.dat": TIMED.replace(",", "::"),
    "ratings.csv": "userId,movieId,rating,timestamp\n" + TIMED,
    "libmf": BODY.replace(",", " "),
    "aligned": "  1   10\t4.5 \n  2   10\t3\n  2   30  -0.5",
    "pipes": CLEAN.replace(",", "|"),
    "bom": CLEAN.encode("utf-8-sig"),
    "bom, no header": BODY.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16, no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas, blanks": BODY.replace(",", " ").replace(".", ","),
    "quoted decimal commas": '1,10,"4,5"\n2,10,3\n2,30,"-0,5"\n',
    "quotes": '"user","item","rating"\n"1","10","4.5"\n"2", "10" ,"3"\n2,30,"-0.5"',
    "padding": CLEAN.replace(",", " , ").replace("\n", "\t\n "),
    "no-break padding": CLEAN.replace("2,", "2\u00a0,").replace("-", "\u2212"),
    "blank lines": "\n" * 300 + CLEAN.replace("\n", "\n \n,,\n") + "\x1a",
    "title": "Ratings, spring term\n\n" + CLEAN,
    "padded title": "Ratings,,\nExported,2024,\n,,\n" + CLEAN,
    "title, no header": "Ratings of 2024\n" + BODY,
    "title, blanks": "Ratings of 2024\n" + CLEAN.replace(",", " "),
    "upper case": "USER_ID,Item ID,RATING\n" + BODY,
    "unknown names": "wer,was,wie\n" + BODY,
    "sep line": "sep=;\n" + BODY.replace(",", ";"),
    "comments": "# user item rating\n" + BODY.replace(",", " ") + "# the end\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters, no header": BODY.replace("\n", ",\n"),
    "other order": "rating,note,item,user\n4.5,a,10,1\n3,,10,2\n-0.5,c,30,2\n",
    "notes": 'user,item,rating,note\n1,10,4.5,"a,\n""b"""\n2,10,3,"A" b\n2,30,-0.5,5" disk\n',
    "pandas index": ",a,b,c\n0,1,10,4.5\n1,2,10,3\n2,2,30,-0.5\n",
    "pandas index, no names": ",0,1,2\n0,1,10,4.5\n1,2,10,3\n2,2,30,-0.5\n",
    "R's row numbers": '"user" "item" "rating"\n"1" 1 10 4.5\n"2" 2 10 3\n"3" 2 30 -0.5\n',
    "RecBole": "item_id:token\tuser_id:token\trating:float\n10\t1\t4.5\n10\t2\t3\n30\t2\t-0.5\n",
    "units": "Rating (1-5),Item [id],User\n4.5,10,1\n3,10,2\n-0.5,30,2\n",
    "words in names": "fk_movie,fk_user,grade\n10,1,4.5\n10,2,3\n30,2,-0.5\n",
    "a time among unknown names": "wer,was,wie,createdAt\n" + TIMED,
    "two tabs": BODY.replace(",", "\t\t"),
    "a series without a name": "user,item,0\n" + BODY,
    "uid and iid": "iid,uid,y\n10,1,4.5\n10,2,3\n30,2,-0.5\n",
    "ids beside names": "userName,userID,asin,overall\na,1,10,4.5\nb,2,10,3\nb,2,30,-0.5\n",
    "tabs after commas": CLEAN.replace(",", ",\t"),
    "Fortran": "1 10 0.45D+01\n2 10 0.3d+01\n2 30 -0.50000000000000000000000D+00\n",
    "float ids": "1.0,10.0,4.5\n2.0,10.0,3.0\n2.0,30.0,-0.5\n",
    "exponents as R writes them": "1,1e+01,4.5\n2,1e+01,3\n2,3e+01,-0.5\n",
    "savetxt": "".join("{:.18e} {:.18e} {:.18e}\n".format(*entry) for entry in EXPECTED),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_read_as_the_clean_file(write, name):
    path = write(SPELLINGS[name])
    assert triples(read_entries(path)) == EXPECTED
    assert [ids.tolist() for ids in read_cells(path, 2)] == [[1, 2, 2], [10, 10, 30]]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_accents(read, encoding):
    content = "user,item,rating\nJosé,Amélie,5\nZoë,Coração €,4\n".encode(encoding)
    assert read(content) == [("José", "Amélie", 5), ("Zoë", "Coração €", 4)]


def test_other_code_pages_need_the_option(read):
    content = "Иван,1,5\n".encode("cp1251")
    with pytest.raises(ValueError, match="encoding="):
        read(content)
    assert read(content, encoding="cp1251") == [("Иван", 1, 5)]


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "7"],
        ["NA", "null"],
        ["7", "7.0"],
        ["0", "-0"],
        ["#tag", "=1+1"],
        ["PAR1", "x"],
        [-5, 2**31],
        [1205640308657491975, 1205640308657491976],
        [2**64 - 1, 2**63],
        [2**64 + 1, 1],
    ],
)
def test_ids_are_kept_as_written(read, ids):
    assert read("".join(f"{id_},{id_},1\n" for id_ in ids)) == [(id_, id_, 1) for id_ in ids]


def test_padding_is_taken_off_fields_and_never_out_of_them(read):
    got = read('user,item,rating\n1,12" single,3\n2,"Hello, ""World""",4\n3, "a, b" ,5\n')
    assert [col for _, col, _ in got] == ['12" single', 'Hello, "World"', "a, b"]


def test_an_edge_list_may_start_with_0_and_1(read):
    assert read("# FromNodeId\tToNodeId\n0\t1\n0\t2\n1\t2\n")[0] == (0, 1, 1)


def test_a_late_text_id_makes_all_of_its_column_text(read):
    got = read("".join(f"{i % 9},{i},1\n" for i in range(60_000)) + "007,1,1\n")
    assert got == [(str(i % 9), i, 1) for i in range(60_000)] + [("007", 1, 1)]


def test_long_ids_that_differ_only_in_the_middle(read):
    ids = [f"prefix--{i % 50:03}--suffix" for i in range(200)]
    assert [row for row, _, _ in read("".join(f"{id_},1,1\n" for id_ in ids))] == ids


@pytest.mark.parametrize("header", ["", "user,item,rating\n"])
def test_missing_values_give_one_warning(read, header):
    with pytest.warns(UserWarning, match="3 of 4 values") as caught:
        got = read(header + "a,x,\nb,y,NA\nc,z,2\nd,w,nan\n")
    assert len(caught) == 1
    np.testing.assert_equal([value for _, _, value in got], [np.nan, np.nan, 2, np.nan])


def test_numbers_are_rounded_correctly(write):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=20_000) * 10.0 ** rng.integers(-30, 30, 20_000)
    words = [form % x for x in numbers for form in ("%.17g", "%.18e", "%.4f", "%.24f")]
    words += [f"{2**53 + odd}" for odd in (1, 3)] + ["4503599627370496.5", ".5", "+5.", "5e-324"]
    entries = read_entries(write("".join(f"1 1 {word}\n" for word in words)))
    assert entries.values.tolist() == list(map(float, words))


@pytest.mark.parametrize(
    ("words", "options", "values"),
    [
        (["1,234", "5"], {"decimal": ","}, [1.234, 5]),
        (["1,234", "5"], {"decimal": "."}, [1234, 5]),
        (["1.234", "5,5"], {"decimal": ","}, [1234, 5.5]),
        (["1,234", "5,5"], {}, [1.234, 5.5]),
        (["1.234,5", "1 000"], {}, [1234.5, 1000]),
        (["1,234.5", "0.5"], {}, [1234.5, 0.5]),
    ],
)
def test_decimal_marks_and_thousands(read, words, options, values):
    content = "".join(f"1;1;{word}\n" for word in words)
    assert [value for _, _, value in read(content, **options)] == values


def test_options_settle_what_is_unclear(read, write):
    content = "a,b,c,d\n1,2,3,4\n"
    assert read(content, row="D", col=0, value="b") == [(4, 1, 2)]
    assert read_entries(write(content), weight="a").weights.tolist() == [1]
    assert read("1,2,3,4\n", value=3) == [(1, 2, 4)]
    assert read("0,1,2\n" + BODY, header=True) == EXPECTED
    assert read("9,9,9\n" + BODY, skip_lines=1) == EXPECTED
    assert read(BODY.replace(",", "<->"), delimiter="<->") == EXPECTED
    assert read("a b 1\n1 2 3\n4 5 6\n", header=False)[0] == ("a", "b", 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "\n3,10,good\n", "line 6: 'good' in column 'rating'"),
        ("1,10,good\n" + BODY, "line 1: 'good'"),
        ("ann,up,good\nann,it,3\nbob,up,4\n", "line 1: 'good'"),
        (CLEAN + "3,10,1e999\n", "line 5: '1e999'"),
        (CLEAN + "3,10\n", "line 5: expected 3 fields, found 2"),
        ("3,10\n" + BODY, "line 1: expected 3 fields, found 2"),
        (CLEAN + "3,10,4,5\n", "line 5: expected 3 fields, found 4"),
        ("1\n3\n", "line 1: expected at least 2"),
        (",10,4\n" + BODY, "line 1: the id in column 0 is empty"),
        (CLEAN + ",10,4\n", "line 5: the id in column 'user' is empty"),
        ("user,item,rating,price\n" + "1,10,4.5,0.5\n" * 9 + "2,,3,1\n", "line 11: .* is empty"),
        (CLEAN + "1.20564E+18,10,4\n", "line 5: .* rounded"),
        (CLEAN + '"3,10,4\n4,10,4\n', "line 5: .* a quote to close"),
        (CLEAN + '"3,10,4\n4",10,4\n', "line 5: .* several lines"),
        ('user,item,rating,note\n1,2,3,"a\r\nb"\n1,2,x,c\n', "line 4: 'x'"),
        (CLEAN + "3,\0,4\n", "NUL byte"),
        ("a,b,c,d\n1,2,3,4\n", r"\['a', 'b', 'c', 'd'\]; choose with row="),
        ("user,item,rating,score\n1,2,3,4\n", "'score'.*choose with value="),
        ("1,2,3,4\n", "no header"),
        ("Ratings of 2024\n" + BODY.replace(",", " "), "skip_lines=1"),
        ("1;2;1,234\n1;3;5\n", "line 1: '1,234'.*decimal="),
        ("1;2;1.234\n1;3;5\n", "line 1: '1.234'.*decimal="),
        ("1;2;1,5\n1;3;2.5\n", "another decimal mark.*decimal="),
        ("Zoë".encode() + b"\x81,1,1\n", "encoding="),
        (CLEAN.encode("utf-16")[:-1], "is not text in UTF-8, UTF-16"),
        ("", "no entries"),
        ("user,item,rating\n", "no entries"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(ValueError, match="ratings: .*" + message):
        read(content)


@pytest.mark.parametrize("start", ["", CLEAN, CLEAN + '"'])
def test_an_endless_line_is_refused(read, start):
    with pytest.raises(ValueError, match="is too long"):
        read(start + "x" * 2**22)


@pytest.mark.parametrize(
    "options",
    [
        {"row": -1},
        {"row": "nobody"},
        {"col": 3},
        {"row": 0, "col": "user"},
        {"header": "yes"},
        {"skip_lines": -1},
        {"decimal": ";"},
        {"delimiter": ""},
        {"encoding": "hex"},
        {"member": "a"},
    ],
)
def test_bad_options_are_named(read, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read(CLEAN, **options)


@pytest.mark.parametrize(
    ("content", "rows", "cols"),
    [
        ("1 10\n2 30\n", [1, 2], [10, 30]),
        ("item,user\n10,1\n", [1], [10]),
        ("wer;was\n1;10\n2;30\n", [1, 2], [10, 30]),
        ("Ann Lee,Toy Story 3\nBob,Up\n", ["Ann Lee", "Bob"], ["Toy Story 3", "Up"]),
        ("user,item,rating\n1,10,\n2,30,?!\n", [1, 2], [10, 30]),
    ],
)
def test_pairs_need_no_values(write, content, rows, cols):
    assert [ids.tolist() for ids in read_cells(write(content), 2)] == [rows, cols]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_blocks_may_end_anywhere(read, encoding):
    content = "user::item::rating::note\r\n" + 'é:1::"a""b"::2.5::"x\r\ny"\r\n7::8::9::z\r\n' * 200
    assert read(content.encode(encoding)) == [("é:1", 'a"b', 2.5), ("7", "8", 9)] * 200
    with pytest.raises(ValueError, match="line 602:"):
        read((content + "1::2\r\n").encode(encoding))


WORDS = st.text('ab1 ,;:|"\té', max_size=6).map(lambda middle: f"x{middle}y")


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.lists(st.tuples(WORDS, WORDS, st.floats(-1e9, 1e9)), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, entries, delimiter, quoting):
    content = io.StringIO()
    writer = csv.writer(content, delimiter=delimiter, quoting=quoting)
    writer.writerows([("user", "item", "rating"), *entries])
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(content.getvalue().encode())
    assert triples(read_entries(path, decimal=".")) == entries


def test_the_header_of_an_unnamed_frame(read):
    with pytest.raises(ValueError, match="header=True or header=False"):
        read("0,1,2\n1,10,4\n2,10,3\n2,11,5\n")
    assert read("0,1,2\n1,10,4.0\n2,10,3.0\n2,11,5.0\n") == [(1, 10, 4), (2, 10, 3), (2, 11, 5)]
    assert read("0,1,2\n1,10,4\n", header=False)[0] == (0, 1, 2)


@pytest.mark.parametrize(
    "header", ["i,j,k,value", "X,Y,Z,heat", "index0,index1,index2,prediction", "dim1,dim2,dim3,v"]
)
def test_a_header_can_name_a_tensor(write, header):
    path = write(header + "\n1,1,1,5\n1,2,3,4\n")
    indices, values = read_entries(path)
    assert np.array(indices).tolist() == [[1, 1], [1, 2], [1, 3]]
    assert values.tolist() == [5, 4]
    np.testing.assert_equal(read_cells(path, 3), indices)
    assert triples(read_entries(path, row=0, col=1, value=3)) == [(1, 1, 5), (1, 2, 4)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("row,col,slice,value\n1,1,1,5\n1,2,2,3\n", "'slice' may be a further dimension"),
        ("4.5,1,10\n3,2,10\n", "column 0 looks like fractions"),
        ("".join(f"{978300760 + 7 * n},{n % 2},{n % 3}\n" for n in range(6)), "looks like times"),
        ("".join(f"{n},{n % 2},{n % 3}\n" for n in range(12)), "serial numbers"),
    ],
)
def test_doubtful_columns_are_refused_until_they_are_chosen(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert len(read(content, row=0, col=1)) == len(re.findall(r"(?m)^\d", content))


@pytest.mark.parametrize("header", ["row,col,score", "row,col,prediction"])
def test_our_own_output_reads_back_as_it_was_meant(read, header):
    body = "\n'@alice,''=1+1,1\n'tis,'-x,2\n"
    assert read(header + body) == [("@alice", "'=1+1", 1), ("'tis", "-x", 2)]
    assert read("user,item,rating" + body)[0] == ("'@alice", "''=1+1", 1)


@pytest.mark.parametrize("blank", ["\n", "\r\n", "\r", " \t\n"])
def test_blank_lines_are_counted(read, blank):
    with pytest.raises(ValueError, match="line 10005: 'x'"):
        read(blank * 5000 + CLEAN + blank * 5000 + "1,2,x\n")


def test_movielens_as_published(data_dir):
    path = data_dir / "ml-100k.u.data"
    assert triples(read_entries(path)) == list(map(tuple, np.loadtxt(path, int)[:, :3].tolist()))
