"""Files of ids and their titles."""

import gzip

import pytest

from hamsi_cy._io.side_tables import read_names

NAMES = {"1": "Amélie", "2": "Godfather, The", "3": "Up"}
BODY = '1,Amélie\n2,"Godfather, The"\n3,Up\n'


def table(line, header=""):
    return header + "".join(line.format(key, name) + "\n" for key, name in NAMES.items())


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "names").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_names(str(tmp_path / "names"), **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        *(BODY.encode(encoding) for encoding in ("latin-1", "utf-8-sig", "utf-16")),
        gzip.compress(BODY.encode(), mtime=0),
        BODY.replace("\n", "\r\n\r\n"),
        BODY.replace(", The", ",\nThe"),
        BODY + "1,Amélie\n4,\n",
        "# Exported: today\n# Source: here\n" + BODY,
        "Our films\n\nid,description\n" + BODY,
        *map(table, ("{}|{}||0|1", "{}::{}::Drama|War", '{}\t"{}"', "{} {}", '{} "{}"')),
        *map(table, ("{},2003,{}", '{}.0, "{}" ,Drama', "{}\t1995-01-01\t{}")),
        table("{};{};Drama", "sep=;\nid;title;genre\n"),
        table('9{0},{0},"{1}"', ",movieId,title\n"),
        table("9{0}\t{0}\t{1}", "\tmovieId\twording\n"),
        table('{},"{}",1995', ",title,year\n"),
        table('"{1}",{0}', "title,movieId\n"),
        table('1995,"{1}",{0}', "year,title,film_id\n"),
        table('199{0},"{1}",{0}', "year,title,id\n"),
        table('{0},"{1}",9{0}', "code,title,artist_id\n"),
        table('{},Ann,"{}"', "id,author_name,title\n"),
        table('{},Ann,"{}"', "track_id,artist_name,track_name\n"),
        table('{},"{}"', "username,fullname\n"),
        table('{},"{}","A plot;\nand more.\nThe end"', "id,title,plot\n"),
    ],
    ids=lambda content: ascii(content[:30]),
)
def test_spellings(read, content):
    assert read(content) == NAMES


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ('007,"Say ""hi"""', 'Say "hi"'),
        ('"007";"Say \\"hi\\"; go";"x"', 'Say "hi"; go'),
        ('007\t"Weird Al" Live', '"Weird Al" Live'),
        ('007,12" Singles', '12" Singles'),
        ("007,1984", "1984"),
    ],
)
def test_awkward_names(read, line, name):
    assert read(line) == {"007": name}


def test_a_chosen_column_and_encoding(read):
    text = "id,title,polski\n1,Turtle,Żółw\n".encode("cp1250")
    for column in ("Polski", 2):
        assert read(text, encoding="cp1250", column=column) == {"1": "Żółw"}
    with pytest.raises(ValueError, match="'czech' matches 0 columns"):
        read(text, encoding="cp1250", column="czech")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no entries"),
        ("id,title\n", "an id and then a name"),
        ("1\n2\n", "an id and then a name"),
        (BODY + "3,Down\n", "line 4: the id '3' has two names"),
        ("id,title,genre\n1,Up,Kids\n2,Godfather, The,Crime\n", "line 3: expected 3 fields"),
        ('"id"\t"title"\n"1"\t10\t"Up"\n', "the header lacks a field"),
        ('1,"Up\n2,Down"\n', "line 1: .* check its quotes"),
        ("1,10,4\n2,10,3\n", "name_column="),
        ("1,Война и мир\n".encode("cp1251"), "encoding="),
        (b"PK\3\4", "unpack it"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=f"names: .*{message}"):
        read(content)


def test_movielens_as_published(data_dir):
    names = read_names(str(data_dir / "ml-100k.u.item"))
    assert len(names) == 1682 and names["543"] == "Misérables, Les (1995)"
