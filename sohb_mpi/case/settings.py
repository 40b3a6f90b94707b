"""Between a `Case` and its settings: a flat mapping such as {"model.nu": 50.0}."""

import dataclasses
import difflib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from sohb_mpi.case import terms
from sohb_mpi.case.plane import fitted_to_the_box
from sohb_mpi.case.schema import CASE_VERSION, NAMED, Case
from sohb_mpi.case.values import Parser, parsed, suggestion
from sohb_mpi.errors import InputError

Settings = dict[str, Any]


def _keys(table: Any, prefix: str = "") -> Iterator[tuple[str, Any, Mapping[str, Any]]]:
    for field in table.__dataclass_fields__.values():  # which a small run's start asks for often
        value = getattr(table, field.name)
        if "parse" in field.metadata:
            yield prefix + field.name, value, field.metadata
        elif dataclasses.is_dataclass(value):
            yield from _keys(value, f"{field.name}.")
        elif field.name in NAMED and not prefix:
            for name, entry in vars(value).items():
                yield from _keys(entry, f"{field.name}.{name}.")


PARSERS: dict[str, Parser] = {name: about["parse"] for name, _, about in _keys(Case())}
#: The keys that not every solver can follow, each with the words that name its use.
OPTIONS: dict[str, str] = {
    name: about["option"] for name, _, about in _keys(Case()) if about["option"]
} | {"species": "the tables [species]", "walls": "the tables [walls]", "terms": "terms of your own"}
#: The keys of the tables that have names, as in "species.NAME.share".
NAMED_PARSERS: dict[str, Parser] = {
    name: about["parse"]
    for table, kind in NAMED.items()
    for name, _, about in _keys(kind(), f"{table}.NAME.")
}
_NAME = re.compile(r"[a-z][a-z0-9_]{0,31}")  # it becomes a part of the names of columns and fields
_TABLES = {name.partition(".")[0] for name in PARSERS if "." in name}
_TOP = {*_TABLES, *NAMED, *PARSERS, "terms"}  # how a key may begin


def flatten(nested: Mapping[str, Any], prefix: str = "") -> Settings:
    """Turn {"Model": {"nu": 5}} into {"model.nu": 5}, and refuse a key that is given twice."""
    settings: Settings = {}
    for name, value in nested.items():
        dotted = prefix + str(name).strip().lower()
        found = terms.expanded(dotted, value) or _empty_table(dotted, value)
        if found is None:
            found = flatten(value, f"{dotted}.") if isinstance(value, Mapping) else {dotted: value}
        for repeated in settings.keys() & found.keys():
            raise InputError(f"{repeated} is given twice. Remove one.")
        settings |= found
    return settings


def _empty_table(key: str, value: Any) -> Settings | None:
    """Return a key that keeps a named table which sets none, such as a bare [species.prey]."""
    table, _, name = key.partition(".")
    if table in NAMED and name and "." not in name and isinstance(value, Mapping) and not value:
        leaf, default, _ = next(_keys(NAMED[table]()))
        return {f"{key}.{leaf}": default}
    return None


def settings_of(case: Case) -> Settings:
    """Return every key of a case with its value."""
    return {name: value for name, value, _ in _keys(case)} | terms.as_settings(case.terms)


def options_in_use(case: Case) -> dict[str, str]:
    """Return those of OPTIONS that the case moves from their defaults."""
    used = [name for name, value, about in _keys(case) if about["uses"](value)]
    tables = [table for table in (*NAMED, "terms") if getattr(case, table)]
    return {name: OPTIONS[name] for name in used + tables if name in OPTIONS}


def parse_settings(settings: Settings) -> Case:
    """Return the case that has these settings, and otherwise the schema's defaults.

    Each value is checked alone. `loading.build_case` also checks them together.
    """
    version = _parse("version", settings.get("version", CASE_VERSION))
    if version > CASE_VERSION:
        raise InputError(
            f"version = {version} marks a case for a newer sohb_mpi; this one reads cases up to "
            f"version {CASE_VERSION}. Upgrade sohb_mpi."
        )
    for short in (name for name in settings if name.partition(".")[0] not in _TOP):
        if full := [
            name for name in settings if name.endswith(f".{short}") and name not in PARSERS
        ]:
            raise InputError(f"Unknown key {short}. Did you mean {' or '.join(full)}?")
    clean = {name: _parse(name, value) for name, value in settings.items()}
    return replace(Case(), fitted_to_the_box(clean))


def replace(case: Case, changes: Settings) -> Case:
    """Return a copy of the case with some values changed, and check nothing."""
    top: dict[str, Any] = {}
    tables: dict[str, dict[str, Any]] = {}
    for name, value in changes.items():
        table, _, leaf = name.rpartition(".")
        if name.startswith(terms.PREFIX):
            top["terms"] = terms.with_setting(top.get("terms", case.terms), name, value)
        elif (kind := table.partition(".")[0]) in NAMED:
            entries, own = vars(top.get(kind, getattr(case, kind))), table.partition(".")[2]
            entry = dataclasses.replace(entries.get(own, NAMED[kind]()), **{leaf: value})
            top[kind] = terms.Table(**entries | {own: entry})
        else:
            (tables.setdefault(table, {}) if table else top)[leaf] = value
    for table, values in tables.items():
        top[table] = dataclasses.replace(top.get(table, getattr(case, table)), **values)
    return dataclasses.replace(case, **top) if top else case


def to_toml(case: Case) -> str:
    """Return the whole case as the text of a file that gives the same case again."""
    stored = [field.name for field in dataclasses.fields(case) if field.compare]
    document = {name: value for name, value in dataclasses.asdict(case).items() if name in stored}
    if labels := {name: str(label) for name, label in document.pop("python").items() if label}:
        document["python"] = labels
    for kind in NAMED:
        if entries := vars(document.pop(kind)):
            document[kind] = {name: vars(entry) for name, entry in entries.items()}
    for name, table in vars(document.pop("terms")).items():
        document.setdefault("terms", {})[name] = vars(table) | {"use": str(table.use)}
    if len(case.model.nu) == 1:
        document["model"]["nu"] = case.model.nu[0]
    return tomli_w.dumps(document)


def _parse(name: str, value: Any) -> Any:
    if name.startswith(terms.PREFIX) or name == "terms":
        return terms.parse_value(name, value)
    if name.partition(".")[0] in NAMED:
        return parsed(name, _named_parser(name), value)
    if name not in PARSERS:
        raise InputError(f"Unknown key {name}.{_nearest_key(name)}")
    return parsed(name, PARSERS[name], value)


def _named_parser(key: str) -> Parser:
    table, name, leaf = [*key.split(".", 2), "", ""][:3]
    leaves = [known.rpartition(".")[2] for known in NAMED_PARSERS if known.startswith(table)]
    if not (leaf and _NAME.fullmatch(name)):
        raise InputError(
            f"{key} is not a key of a table [{table}.NAME]. Give each such table a name of up to "
            f"32 letters from a to z, digits and underscores. Its keys are {', '.join(leaves)}."
        )
    if leaf not in leaves:
        hint = suggestion(leaf, leaves) or f" [{table}.{name}] has the keys {', '.join(leaves)}."
        raise InputError(f"Unknown key {key}.{hint}")
    return NAMED_PARSERS[f"{table}.NAME.{leaf}"]


def _nearest_key(name: str) -> str:
    table, _, leaf = name.rpartition(".")
    if name in _TABLES:
        return f" It is a table, with the keys {_keys_in(name)}."
    if leaf == "kappa":
        return " The concentration kappa is model.nu over model.diffusion, so set those."
    # Of keys with one name, that of the table which was typed, and otherwise the first.
    preferred = sorted(PARSERS, key=lambda known: not known.startswith(f"{table}."))
    by_leaf = {known.rpartition(".")[2]: known for known in reversed(preferred)}
    if leaf in by_leaf:
        return f" Did you mean {by_leaf[leaf]}?"
    for close in difflib.get_close_matches(leaf, by_leaf, n=1):
        return f" Did you mean {by_leaf[close]}?"
    if table in _TABLES:
        return f" [{table}] has the keys {_keys_in(table)}."
    tables = sorted([*_TABLES, *NAMED, "terms"])
    if close_table := suggestion(name.partition(".")[0], NAMED):
        return close_table
    return suggestion(name, PARSERS) or f" The tables are {', '.join(tables)}."


def _keys_in(table: str) -> str:
    return ", ".join(name for name in PARSERS if name.startswith(f"{table}."))
