"""Reads public_surface.toml, which lists all that a release has promised."""

import tomllib
from pathlib import Path

import pytest

PROMISED = tomllib.loads(Path(__file__).with_name("public_surface.toml").read_text("utf-8"))


def promised(table):
    return pytest.mark.parametrize("name", PROMISED[table])


def words(table, name):
    """A word such as +reading stands for that entry of the table `shared`."""
    return [
        each
        for word in PROMISED[table][name].split()
        for each in (words("shared", word[1:]) if word.startswith("+") else [word])
    ]


def lost(table, name, found):
    return [word for word in words(table, name) if word not in found]
