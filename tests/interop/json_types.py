"""Checks a command's JSON against the types in docs/json.md."""

import functools
import re
from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs/json.md"
PLAIN = {
    "int": [int],
    "number": [int, float],
    "string": [str],
    "boolean": [bool],
    "null": [type(None)],
    "object": [dict],
}


@functools.cache
def types():
    return parse_types("".join(re.findall(r"^```ts\n(.*?)```", MANUAL.read_text(), re.S | re.M)))


def parse_types(text):
    """A type is a list of alternatives: names, lists of one type, and dicts of members."""
    words = re.findall(r'"[^"]*"|\[\w*\]|\w+\??|\S', re.sub("//.*", "", text))[::-1]

    def take(word):
        return bool(words) and words[-1] == word and bool(words.pop())

    def read_atom():
        if take("("):
            found = read_type()
            assert take(")")
        elif take("{"):
            found = [{}]
            while not take("}"):
                name, _ = words.pop(), take(":")
                found[0][name], _ = read_type(), take(";")
        else:
            found = [words.pop()]
        while take("[]"):
            found = [[found]]
        return found

    def read_type():
        found = read_atom()
        if take("&"):
            return [(*found, *read_type())]
        return found + read_type() if take("|") else found

    named = {}
    while take("type"):
        name, _ = words.pop(), take("=")
        named[name] = read_type()
        assert take(";"), name
    assert not words
    return named


def members_of(kind):
    if isinstance(kind, str):
        return members_of(*types()[kind])
    return (
        kind
        if isinstance(kind, dict)
        else {k: v for part in kind for k, v in members_of(part).items()}
    )


def faults_as(value, kind, path):
    if isinstance(kind, str) and kind in types():
        return faults(value, types()[kind], path)
    if isinstance(kind, str):
        fits = type(value) in PLAIN[kind] if kind in PLAIN else kind == f'"{value}"'
        return [] if fits else [f"{path} is {value!r:.40}"]
    if not isinstance(value, list if isinstance(kind, list) else dict):
        return [f"{path} is {value!r:.40}"]
    if isinstance(kind, list):
        return [fault for item in value for fault in faults(item, kind[0], f"{path}[]")]
    members = members_of(kind)
    found = [
        f"{path} lacks {name}" for name in members if name[-1] not in "?]" and name not in value
    ]
    for name, member in value.items():
        keys = [key for key in members if key.rstrip("?") == name or key[0] == "["]
        found += (
            faults(member, members[keys[0]], f"{path}.{name}") if keys else [f"{path} has {name}"]
        )
    return found


def faults(value, alternatives, path):
    found = [faults_as(value, kind, path) for kind in alternatives]
    return [] if [] in found else found[0]


def faults_of_result(words, result):
    """After a failure, a member of the command's own may be absent."""
    name = "_".join(words[: 1 + (words[0] in ("key", "hook", "policy"))])
    if name not in types():
        return []
    common = {key: result[key] for key in ("exit_code", "warnings", "error") if key in result}
    own = faults({key: value for key, value in result.items() if key not in common}, [name], name)
    excused = f"{name} lacks " if "error" in result else "\0"
    return faults(common, ["Common"], name) + [each for each in own if not each.startswith(excused)]
