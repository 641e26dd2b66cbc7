"""From the text of options to labels, numbers and constraints."""

from __future__ import annotations

import csv
import os
import re
import sys
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import farflung as ff
from farflung.cli.process import complain
from farflung.errors import InputError

if TYPE_CHECKING:
    from farflung.read.selection import Spellings

Labels = list[str] | None

_SIDES = {"<=": ["at_most"], ">=": ["at_least"], "=": ["at_least", "at_most"]}


def split(text: str) -> list[str]:
    """The items between commas. Double quotes protect an item that holds one."""
    try:
        return [item.strip() for item in next(csv.reader([text], skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"cannot split {text[:60]!r} at its commas: {error}") from None


def _spellings(sites: ff.Sites) -> Spellings:
    from farflung.read.selection import Spellings

    return Spellings(sites)


def labels_in(texts: Labels, sites: ff.Sites | None, option: str) -> list[Hashable]:
    """Each text is a label, labels between commas, or @ and the name of a file of labels."""
    labels: list[Hashable] = []
    spellings = _spellings(sites) if texts and sites else None
    for text in texts or ():
        whole = spellings is not None and text in spellings
        if text.startswith("@") and not whole:
            labels += ff.read_selection(text[1:], sites)
        else:
            items = [text] if whole else list(filter(None, split(text)))
            labels += items if spellings is None else spellings.find(items, option)
    return labels


def selection_in(texts: list[str], sites: ff.Sites, option: str) -> list[Hashable]:
    """As ``labels_in``, but a saved result needs no @."""
    spellings = _spellings(sites)
    saved = (".json", ".geojson", ".csv", ".txt")
    files = [t not in spellings and t[:1] != "@" and t.lower().endswith(saved) for t in texts]
    return labels_in(["@" * file + t for file, t in zip(files, texts, strict=True)], sites, option)


def protect(sites: ff.Sites, *options: Labels) -> ff.Sites:
    """Note the files of labels that options name, so that no output replaces one."""
    names = (text.removeprefix("@") for texts in options for text in texts or ())
    paths = (*sites._source.other_paths, *(Path(name) for name in names if os.path.isfile(name)))
    return sites._from(replace(sites._source, other_paths=paths))


def start_in(texts: Labels, sites: ff.Sites) -> str | list[Hashable] | None:
    from farflung.heuristics.starts import is_heuristic

    if not texts:
        return None
    if len(texts) == 1 and (is_heuristic(name := texts[0].lower()) or name == "none"):
        return name
    return selection_in(texts, protect(sites, texts), "--start")


def gap_in(text: str) -> float:
    """A share, or a percentage with its sign."""
    written = text.strip()
    gap = float(_number(written.removesuffix("%"), "--gap", " such as 0.01 or 1%"))
    if written.endswith("%"):
        return gap / 100
    if gap >= 1:
        complain(f"warning: --gap {written} means {gap:.0%}; for {gap:g}%, write --gap {gap:g}%")
    return gap


def options_in(texts: list[str] | None, flag: str) -> dict[str, bool | int | float | str] | None:
    options = {}
    for text in texts or ():
        name, equals, value = map(str.strip, text.partition("="))
        if not equals:
            raise InputError(f"{flag} takes NAME=VALUE, as in presolve=off, not {text!r}")
        options[name] = _typed(value)
    return options or None


def _typed(text: str) -> bool | int | float | str:
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def separation_in(text: str | None) -> float | Literal["max"] | None:
    if text is None:
        return None
    return "max" if text.strip().lower() == "max" else _number(text, "--min-separation", " or max")


def _number(text: str, option: str, alternative: str = "") -> float:
    if isinstance(value := _typed(text), bool | str) or not abs(value) <= sys.float_info.max:
        raise InputError(f"{option} needs a number{alternative}, not {text!r}")
    return value


def _rule(text: str, option: str, example: str) -> tuple[str, dict[str, Any]]:
    """The subject of ``subject<=number``, and its limits as keywords."""
    if not (match := re.fullmatch(r"(.*?[^<>=])(<=|>=|==?)([^<>=]+)", text.strip())):
        raise InputError(f"{option} takes a rule such as {example!r}, with <=, >= or =: {text!r}")
    sides = _SIDES[match[2].replace("==", "=")]
    return match[1].strip(), dict.fromkeys(sides, _number(match[3], option))


def column_in(name: str, sites: ff.Sites, option: str) -> Hashable:
    from farflung.cli.spelling import column_named

    return column_named(name, list(sites.attributes.columns), option)


def quota_in(text: str, sites: ff.Sites) -> ff.Quota:
    subject, limits = _rule(text, "--quota", "region<=2")
    if ":" not in subject or subject in sites.attributes.columns:
        return ff.Quota(column_in(subject, sites, "--quota"), **limits)
    name, written = map(str.strip, subject.split(":", 1))
    column = column_in(name, sites, "--quota")
    group = _group(written, set(sites.attributes[column].tolist()))
    return ff.Quota(column, **{side: {group: limit} for side, limit in limits.items()})


def _group(written: str, groups: set[Hashable]) -> Hashable:
    return written if written in groups else _typed(written)


def kinds_in(text: str, sites: ff.Sites) -> ff.Sites:
    """Names between commas, or a table with a row for each, named in its column ``kind``."""
    if not text.lower().endswith((".csv", ".tsv", ".xlsx")):
        return sites.with_kinds([int(x) if x.isdecimal() else x for x in split(text) if x])
    import pandas as pd

    from farflung.read.files import read_table
    from farflung.read.options import Options
    from farflung.read.text import reading

    with reading(text) as data:
        table = read_table(data, Options())
        columns = {name: table.typed(at) for at, name in enumerate(table.names)}
        names = columns.pop(table.names[table.find("kind", "--kinds")])
        return protect(sites.with_kinds(pd.DataFrame(columns, index=names)), [text])


def apart_in(text: str, sites: ff.Sites) -> ff.Apart:
    """A number, a column of radii or ``[COLUMN:]A/B=R,...``; then ``@FILE`` for other distances."""
    if text == "file" and (stated := sites._source.spacings):
        return ff.Apart({(f, g): least for f, g, least in stated}, by="kind")
    rule, _, file = (text, "", "") if text in sites.attributes else text.partition("@")
    distances = ff.read_sites(file) if file else None
    protect(sites, [file])
    if "=" not in rule or rule in sites.attributes:
        number = not isinstance(_typed(rule), str) and rule not in sites.attributes
        spacing = _number(rule, "--spacing") if number else column_in(rule, sites, "--spacing")
        return ff.Apart(spacing, distances=distances)
    name, _, listed = rule.partition(":") if ":" in rule.partition("/")[0] else ("kind", "", rule)
    column = column_in(name.strip(), sites, "--spacing")
    groups, pairs = set(sites.attributes[column].tolist()), dict[Hashable, float]()
    for item in split(listed):
        if not (match := re.fullmatch(r"([^/]+)/([^/]+)=(.+)", item)):
            raise InputError(f"--spacing takes pairs such as 'big/small=40', not {item!r}")
        pair = tuple(_group(each.strip(), groups) for each in match.groups()[:2])
        if pairs.setdefault(pair, least := _number(match[3], "--spacing")) != least:
            raise InputError(f"--spacing has two spacings for {match[1]}/{match[2]}")
    return ff.Apart(pairs, by=column, distances=distances)


def budget_in(text: str, sites: ff.Sites) -> ff.Budget:
    subject, limits = _rule(text, "--budget", "cost<=300")
    return ff.Budget(column_in(subject, sites, "--budget"), **limits)


def linear_in(text: str, sites: ff.Sites) -> ff.Linear:
    subject, limits = _rule(text, "--linear", "A,B,2*C<=2")
    spellings = _spellings(sites)
    coefficients = dict[Hashable, float]()
    for term in split(subject):
        factor, name = term.split("*", 1) if "*" in term and term not in spellings else ("1", term)
        (label,) = spellings.find([name], "--linear")
        coefficients[label] = coefficients.get(label, 0) + _number(factor, "--linear")
    return ff.Linear(coefficients, name=text.strip(), **limits)
