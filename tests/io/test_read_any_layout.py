"""Random entries in every layout are read back right, or refused. Clean files are never refused."""

import csv
import io
import json
from collections import Counter
from random import Random

import pytest
from reading_tools import triples
from sweeps import sweep

NAMES = {
    "known": {"row": "User_ID", "col": "item", "value": "rating", "time": "created_at"},
    "typed": {"row": "user_id:token", "col": "item_id:token", "value": "rating:float"},
    "unknown": {"row": "wer", "col": "was", "value": "wie", "time": "wann", "serial": "lfd"},
}


def make_ids(random, prefix, count):
    numbers = sorted(random.sample(range(random.choice([count + 1, 100, 10**6])), count))
    form = random.choice(["{}", "{}", prefix + "{}", prefix + " no. {} (b)"])
    return numbers if form == "{}" else list(map(form.format, numbers))


def make_entries(random, valued):
    """Every row has one or more, as the layouts with a line for each row need."""
    rows, cols = (
        make_ids(random, "u", random.randint(4, 30)),
        make_ids(random, "i", random.randint(4, 12)),
    )
    draw = random.choice(
        [
            lambda: random.randint(1, 5),
            lambda: random.randint(1, 10) / 2,
            lambda: round(random.gauss(0, 30), 2),
            lambda: int(random.lognormvariate(2, 2)),
        ]
    )
    least = random.choice([1, 3, len(cols)])
    return [
        (row, col, draw() if valued else 1)
        for row in rows
        for col in sorted(random.sample(cols, random.randint(least, len(cols))))
    ]


def as_text(random, lines):
    """As programs and spreadsheets save it."""
    delimiter, out = random.choice(",;\t|"), io.StringIO()
    if delimiter == ";" and random.random() < 0.5:
        lines = [[str(f).replace(".", ",") if type(f) is float else f for f in fs] for fs in lines]
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = random.choice(["\n", "\r\n"])
    csv.writer(out, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(lines)
    return out.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))


def make_table(random, entries, valued, *, headed):
    """Names and lines, with extra columns. Only known names can be in another order."""
    entries = random.sample(entries, len(entries))
    columns = dict(
        zip(["row", "col", "value"][: 2 + valued], zip(*entries, strict=True), strict=False)
    )
    clock = random.choice([str, lambda s: f"{s}000", lambda s: f"2024-03-{1 + s % 28:02} 10:00"])
    extras = {
        "time": [clock(random.randrange(9 * 10**8, 17 * 10**8)) for _ in entries],
        "serial": range(start := random.choice([0, 1, 5000]), start + len(entries)),
        "note": [random.choice(["ok", "so, so", ""]) for _ in entries],
    }
    roles, style = list(columns), random.choice(list(NAMES))
    for extra in random.sample(list(extras), random.choice([0, 1, 1, 2])):
        roles.insert(random.choice([0, len(roles)]), extra)
    if headed and style != "unknown":
        random.shuffle(roles)
    lines = zip(*((columns | extras)[role] for role in roles), strict=True)
    return [NAMES[style].get(role, role) for role in roles], list(lines)


def write_long(random, entries, valued):
    headed = random.random() < 0.7
    names, lines = make_table(random, entries, valued, headed=headed)
    if headed and random.random() < 0.2:
        names, lines = ["", *names], [[at, *line] for at, line in enumerate(lines)]
    return as_text(random, [names] * headed + lines)


def write_json(random, entries, valued):
    names, lines = make_table(random, entries, valued, headed=True)
    return "\n".join(json.dumps(dict(zip(names, line, strict=True))) for line in lines)


def write_wide(random, entries, valued):
    cells = {(row, col): value for row, col, value in entries}
    rows, cols = (list(dict.fromkeys(cell[side] for cell in cells)) for side in (0, 1))
    gap, corner = random.choice(["", "NA"]), random.choice([[""], ["user"], ["wer"], []])
    lines = [[row, *(cells.get((row, col), gap) for col in cols)] for row in rows]
    return as_text(random, [corner + cols, *lines])


def write_clean(random, entries, valued):
    """Known names in any order, with any other columns."""
    while True:
        names, lines = make_table(random, entries, valued, headed=True)
        if "wer" not in names and (valued or not {"note", "serial"} & set(names)):
            break
    if random.random() < 0.3:
        return "\n".join(json.dumps(dict(zip(names, line, strict=True))) for line in lines)
    return as_text(random, [names, *lines])


def write_plain(random, entries, valued):
    """No header, as MovieLens and LIBMF have it."""
    entries = entries if random.random() < 0.5 else random.sample(entries, len(entries))
    is_timed = valued and random.random() < 0.5
    times = ([random.randrange(9 * 10**8, 17 * 10**8)] * is_timed for _ in entries)
    marks = ["\t", "::", ","] + [" "] * (" " not in f"{entries[0][0]}{entries[0][1]}")
    lines = ([*entry[: 2 + valued], *time] for entry, time in zip(entries, times, strict=True))
    mark = random.choice(marks)
    return "".join(mark.join(map(str, line)) + "\n" for line in lines)


def write_lists(random, entries, valued):
    lists = {}
    for row, col, _ in entries:
        lists.setdefault(row, [row]).append(col)
    return as_text(random, list(lists.values()))


def write_blocks(random, entries, valued):
    lines, date = [], random.choice([[], ["2005-09-06"]])
    for col in dict.fromkeys(entry[1] for entry in entries):
        lines.append([f"{col}:"])
        lines += [[row, *[value] * valued, *date] for row, at, value in entries if at == col]
    return as_text(random, lines)


@pytest.mark.parametrize("n_cases", sweep([40, 300], quick=[40]))
@pytest.mark.parametrize(
    ("write", "valued", "least_right"),
    [
        (write_clean, True, 1),
        (write_clean, False, 1),
        (write_plain, True, 1),
        (write_plain, False, 1),
        (write_long, True, 0.5),
        (write_long, False, 0.3),
        (write_json, True, 0.6),
        (write_json, False, 0.3),
        (write_wide, True, 0.7),
        (write_lists, False, 0.1),
        (write_blocks, True, 0.9),
        (write_blocks, False, 0.8),
    ],
)
def test_entries_are_right_or_refused(read_text, write, valued, least_right, n_cases):
    n_right = 0
    for seed in range(n_cases):
        random = Random(seed)
        entries = make_entries(random, valued)
        content = write(random, entries, valued)
        try:
            read = read_text(content)
        except ValueError:
            continue
        assert Counter(triples(read)) == Counter(entries), (seed, content[:300])
        n_right += 1
    if least_right == 1 or n_cases == 300:  # the share in a quick sample is too noisy to judge
        assert n_right >= least_right * n_cases
