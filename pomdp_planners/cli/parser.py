"""This module parses arguments with no abbreviations, and suggests what a misspelt word meant."""

from __future__ import annotations

import re
from argparse import Action, ArgumentError, ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import Any, NoReturn

from pomdp_planners.errors import InputError, nearest, suggest


class Parser(ArgumentParser):
    """This parser raises `InputError` for every fault, where argparse would exit.

    `deferred` adds flags that are slow to find, and is called only once this command is used.
    """

    deferred: Callable[[ArgumentParser], None] | None = None

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e-3 is no flag

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def parse_known_args(  # type: ignore[override]
        self, args: Iterable[str], namespace: Namespace | None = None
    ) -> tuple[Namespace, list[str]]:
        """Parse, reporting an unknown flag first, because other faults follow from it."""
        self._complete()
        words = list(args)
        own = takewhile(lambda word: word[:1] == "-" if self._subparsers else word != "--", words)
        for word in own:
            self._check_flag(word.partition("=")[0])
        return super().parse_known_args(words, namespace or Namespace())

    def format_help(self) -> str:
        self._complete()
        return super().format_help()

    def _complete(self) -> None:
        add, self.deferred = self.deferred, None
        if add:
            add(self)

    def _check_flag(self, word: str) -> None:
        name, flags = word.lstrip("-"), self._option_string_actions
        if name == word or not name[:1].isalpha() or " " in name or word in flags:
            return
        if close := nearest(name, (flag[2:] for flag in flags if flag.startswith("--"))):
            self.error(f"unknown flag {word}; did you mean '--{close}'?")
        hint = "; flags follow the command" if self._subparsers else ""
        self.error(f"unknown flag {word}{hint}")

    def _check_value(self, action: Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            raise ArgumentError(action, f"'{value}' is unknown; {suggest(value, action.choices)}")
