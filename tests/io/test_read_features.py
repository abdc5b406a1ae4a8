"""Files of ids and their features."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hamsi_cy._data.feature_table import DATES, EMPTY, NUMBERS, TEXT
from hamsi_cy._data.features import read_features
from hamsi_cy._io.side_tables import read_feature_file

BODY = "1,24.5,café,1995-01-01\n2,,judge,2001-02-13\n3,53,café,\n4,,,\n"
HEADER = "user,age,job,joined\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_feature_file(str(tmp_path / "table"), **options)

    return read


def encoded(given, encoder=None):
    return read_features(given, None, None, name="row_features", encoder=encoder)


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        HEADER + BODY,
        "who,age,job,joined\n" + BODY,
        "age,job,joined\n" + BODY,
        "Our users,,,\n\n" + HEADER + BODY,
        "Our users\n" + BODY,
        "sep=,\n" + BODY,
        *((HEADER + BODY).replace(",", mark) for mark in ("\t", ";", "|", "::", " , ")),
        *(BODY.encode(encoding) for encoding in ("latin-1", "utf-8-sig", "utf-16")),
        gzip.compress(BODY.encode(), mtime=0),
        (HEADER + BODY).replace("\n", ",\r\n"),
        BODY.replace(",", ";").replace("24.5", "24,5"),
        BODY.replace("4,,,", "4"),
        BODY.replace("4,,,", "4,NA,null,?"),
        BODY.replace("1995-01-01", "1-Jan-1995").replace("2001-02-13", "13-Feb-2001"),
        BODY.replace("1995-01-01", "01/01/1995").replace("2001-02-13", "02/13/2001"),
        BODY.replace("1995-01-01", "1995-01-01T02:00:00+02:00"),
    ],
)
def test_forms_of_one_table(read, content):
    ids, columns = read(content)
    age, job, joined = columns.values()
    assert ids.dtype == object and ids.tolist() == ["1", "2", "3", "4"]
    assert_array_equal(age, [24.5, np.nan, 53, np.nan])
    assert job == ["café", "judge", "café", ""]
    assert_array_equal(joined, np.array(["1995-01-01", "2001-02-13", "NaT", "NaT"], "M8[D]"))


@pytest.mark.parametrize(
    ("content", "ids", "names"),
    [
        ("age,id\n3,ann\n4,bob\n", ["ann", "bob"], ["age"]),
        ("who,age\nann,3\nbob,4\n", ["ann", "bob"], ["age"]),
        ("ann,3\nbob,4\n", ["ann", "bob"], [1]),
        (",movieId,year\n0,1,1995\n1,2,1996\n", ["1", "2"], ["year"]),
        ("ann,cook\nbob,cook\n", ["ann", "bob"], [1]),
        ("user_id,job\nann,cook\n", ["ann"], ["job"]),
        ("id,2019,2020\nann,3,4\n", ["ann"], ["2019", "2020"]),
        (",0,1\n0,3,4\n", ["0"], ["0", "1"]),
        ("1,T8H1N\n2,85711\n3,94043\n", ["1", "2", "3"], [1]),
        ("1 0.5 2\n2 0.25 3\n", ["1", "2"], [1, 2]),
    ],
)
def test_a_header_is_told_from_data(read, content, ids, names):
    found, columns = read(content)
    assert (found.tolist(), list(columns)) == (ids, names)


@pytest.mark.parametrize(
    "content",
    [
        "1::Up, Up (1995)::Action|Comedy\n2::Heat (1995)::Action\n3::Big (1988)::Comedy\n",
        'movieId,title,genres\n1,"Up, Up (1995)",Action|Comedy\n2,Heat,Action\n3,Big,Comedy\n',
    ],
)
def test_genres_are_lists_and_titles_are_dropped(read, content):
    assert_array_equal(encoded(read(content)).table, [[1, 1], [1, 0], [0, 1]])


def test_thousands_may_be_set_apart(read):
    assert_array_equal(read("1;1\u00a0200,5\n2;3,5\n")[1][1], [1200.5, 3.5])


def test_truths_and_prices_are_numbers(read):
    _, columns = read("1,TRUE,$5,10%,(3)\n2,false,$7.5,-,#DIV/0!\n")
    assert_array_equal(list(columns.values()), [[1, 0], [5, 7.5], [10, np.nan], [-3, np.nan]])


@pytest.mark.parametrize("word", ["about 9", "unknown", "-inf"])
def test_a_word_among_numbers_is_refused(read, word):
    with pytest.raises(ValueError, match=word):
        encoded(read("".join(f"{n},{n + 0.5}\n" for n in range(9)) + f"9,{word}\n"))


@pytest.mark.parametrize(
    "later", ["9,007,2\n", "id,n,extra,zip\n9,2,inf,007\n", "who,zip,n\nann,007,2\n"]
)
def test_an_encoder_decides_the_columns_and_their_kinds(read, later):
    first = encoded(read("id,zip,n\n1,007,2\n2,007,4\n3,T8H,9\n"))
    assert_array_equal(
        encoded(read(later, like=first.encoder), first.encoder).table, first.table[:1]
    )


def test_a_file_serves_an_encoder_that_was_learnt_elsewhere(read):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"code": pd.Categorical([7, 7, 8]), "text": ["a|b", "a|b", "c"]})
    for table, line in ((frame, "0,7.0,a|b\n"), (np.eye(3), "id,a,b,c\n0,1,0,0\n")):
        first = encoded(([0, 1, 2], table))
        later = encoded(read(line, like=first.encoder), first.encoder)
        assert_array_equal(later.table, first.table[:1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no entries"),
        ("1\n2\n", "an id and then its features"),
        (HEADER, "each line below any header"),
        ("1,2\n,3\n", "line 2: the id is empty"),
        ("id,a\n1,2\n2,x,y\n", "line 3: expected 2 fields, found 3"),
        ("id,a,a\n1,2,3\n", "two columns have the same heading"),
        ("1;1,234\n2;5\n", "thousands or a fraction; pass decimal="),
        ("1,01/02/2024\n2,03/04/2024\n", "line 1: .* day or the month first"),
        ('1,"Up\n2,Big"\n3,Heat\n', "check its quotes"),
        ("who,age,2019\nann,3,4\n", "line 1 may be a header"),
        ("1 Toy Story\n2 Heat\n", "expected 2 fields, found 3"),
    ],
)
def test_refusals_name_the_file(read, content, message):
    with pytest.raises(ValueError, match=f"table: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("9,old,cook,\n", "line 1: 'old' in column 1 is not a number"),
        ("9,3,cook,soon\n", "'soon' in column 3 is no date"),
        ("9,3\n", "the features .'age', 'job', 'joined'., but there is no header"),
        ("id,age,job\n9,3,cook\n", "'joined'., but the columns are .'id', 'age', 'job'."),
    ],
)
def test_files_that_do_not_fit_the_encoder(read, content, message):
    encoder = encoded(read(HEADER + BODY)).encoder
    with pytest.raises(ValueError, match=message):
        read(content, like=encoder)


@pytest.mark.parametrize(
    ("name", "count", "kinds"),
    [
        ("ml-100k.u.user", 943, [NUMBERS, TEXT, TEXT, TEXT]),
        ("ml-100k.u.item", 1682, [TEXT, DATES, EMPTY, TEXT, *[NUMBERS] * 19]),
    ],
)
def test_movielens(data_dir, name, count, kinds):
    if not (data_dir / name).is_file():
        pytest.skip(f"{name} is not in HAMSI_DATA")
    features = encoded(read_feature_file(str(data_dir / name)))
    assert (len(features.ids), features.encoder.kinds.tolist()) == (count, kinds)
