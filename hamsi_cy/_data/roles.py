"""What a column's name says that it holds."""

import re

# fmt: off
_NAMES = {
    "row": {
        "row", "rows", "user", "u", "uid", "i", "customer", "cust", "reviewer", "member",
        "visitor", "client", "account", "person", "reader", "listener", "student", "rater",
    },
    "col": {
        "col", "cols", "column", "item", "iid", "j", "movie", "film", "product", "book", "song",
        "track", "artist", "article", "joke", "game", "anime", "business", "asin", "isbn", "sku",
    },
    "value": {
        "value", "values", "val", "rating", "ratings", "score", "stars", "count", "plays",
        "playcount", "quantity", "qty", "overall", "bookrating", "userrating",
    },
    "weight": {"weight", "weights"},
}
_CODES = {  # numbers that are no amounts
    "year", "month", "week", "weekday", "day", "hour", "time", "period", "quarter", "season", "seq",
    "sequence", "serial", "order", "no", "nr", "key", "code", "idx", "index", "line", "step",
    "session", "uuid", "position", "pos", "rank", "ordinal", "type", "kind", "category", "class",
    "event", "action", "behavior", "behaviour", "status", "state", "source", "channel", "device",
    "platform", "store", "shop", "region", "country", "city", "zip", "postcode", "age", "gender",
    "sex", "genre", "group", "segment", "cluster", "batch", "fold", "split", "version", "basket",
    "invoice", "transaction", "playlist", "tag", "page", "url", "document", "follower", "followee",
}
_DURATIONS = {"play", "watch", "dwell", "view", "listen", "read", "reading", "total", "response"}
_MOMENTS = {"ts", "dt", "date", "datetime", "created", "updated", "modified", "when", "epoch"}
# fmt: on
_ANNOTATION = re.compile(r":(token|float|int|str|string)$|(?<=\w) ?(\([^()]*\)|\[[^][]*\])$")
_ID = re.compile(r"(?i:(.*[ _.-])?id)|[A-Z]?[a-z]+I[dD]")
_INDEX = re.compile(r"|unnamed: 0|__index_level_\d+__|__null_dask_index__")
_CORNERS = ("index", "level_0", "name", "label", "labels", "row labels", "gene", "cell", "sample")


def _plain(name: object) -> str:
    """Without a type, as in RecBole's ``user_id:token``, or a unit, as in ``Rating (1-5)``."""
    return _ANNOTATION.sub("", str(name))


def _words(name: object) -> list[str]:
    """The words of ``createdAt``, ``created_at`` or ``Created At``, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _plain(name))
    return re.findall(r"[^\W\d_]+", spaced.casefold()) or [""]


def role_of(name: object) -> str | None:
    """Which of "row", "col", "value" and "weight" a name such as ``Movie_ID`` stands for."""
    word = re.sub(r"[\W_]+", "", _plain(name).casefold())
    stem = re.sub(r"(ids?|idx|index|name|no|number|key)$", "", word)
    roles = (role for each in (word, stem) for role, names in _NAMES.items() if each in names)
    return next(roles, None)


def hinted_role(name: object) -> str | None:
    """That of the last word that says what is meant, as in ``movie_title`` or ``fk_user``."""
    words = [word for word in _words(name) if word not in ("id", "name", "title", "code", "no")]
    return role_of(words[-1]) if words and len(words[-1]) > 1 else None


def names_id(name: object) -> bool:
    return _ID.fullmatch(_plain(name)) is not None


def names_index(name: object) -> bool:
    """Whether this is how pandas or R heads the labels of the lines."""
    return _INDEX.fullmatch(str(name).casefold()) is not None


def names_labels(name: object) -> bool:
    """Whether the first column of a table could have this name if it labels the lines."""
    is_role = role_of(name) in ("row", "col") and len(str(name)) > 1
    return is_role or names_id(name) or names_index(name) or str(name).casefold() in _CORNERS


def names_time(name: object) -> bool:
    """Such as ``created_at`` or ``orderDate``, but not ``time``, which may be a duration."""
    words = _words(name)
    is_stamp = re.search("timestamp|^unix.*time$|^datetime$", "".join(words)) is not None
    is_dated = words[-1] in _MOMENTS or words[0] == "date"
    return is_stamp or is_dated or (len(words) > 1 and words[-1] in ("at", "on"))


def names_code(name: object) -> bool:
    """Such as ``event_type``, ``session_id`` or ``year``, but not ``play_time``."""
    words = _words(name)
    is_numbered = len(words) > 1 and words[-1] in ("number", "num")
    is_code = words[-1] in _CODES and not (words[-1] == "time" and words[0] in _DURATIONS)
    return is_code or is_numbered or names_id(name) or role_of(name) in ("row", "col")
