"""Files that were joined end to end, and files whose last record is cut off."""

import codecs
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Concatenate, ParamSpec, TypeVar

from ekfpod.base.errors import InputError

if TYPE_CHECKING:
    from ekfpod.formats.source import Source

Content = TypeVar("Content")
More = ParamSpec("More")

_LABELS = {b"RINEX VERSION / TYPE": 4, b"CRINEX VERS   / TYPE": 5, b"ANTEX VERSION / SYST": 4}
"""Each with the place of its X."""
_VERSION = re.compile(rb"(?=.{60}) {0,8}\d(\.\d*)? ")
_OTHER_OPENINGS = re.compile(rb"#[a-d ][PV ]\d{4} [ \d]\d [ \d]\d |%=BIA |%=ORBEX ")
# After a header line, or the epoch line of an event, a version line opens no new file.
_IN_HEADER = re.compile(rb".{60}(?!END OF)[A-Z#][A-Z #/:].*\n|.{26,29}  [2-5][ \d]{2}\d *\n")


class CutOff(InputError):
    """The text ends inside a record. Its first `whole_bytes` can be read, unless that is 0."""

    whole_bytes = 0


def split_text(text: bytes) -> list[bytes]:
    """A file may follow on the very line in which the one before it ends."""
    starts = {0}
    # Records hold no X, and a search for one byte is much faster than one for a word.
    for at in _places(text, b"X"):
        labels = [at - lead for label, lead in _LABELS.items() if text.startswith(label, at - lead)]
        for start in (own - 60 for own in labels):
            before = text[text.rfind(b"\n", 0, max(start - 1, 0)) + 1 : max(start, 0)]
            if start > 0 and _VERSION.match(text, start) and not _IN_HEADER.fullmatch(before):
                starts.add(start)
    mark = b"%" if text.startswith(b"%") else b"#"
    starts.update(at for at in _places(text, mark) if _OTHER_OPENINGS.match(text, at))
    if len(starts) == 1:
        return [text]
    edges = sorted(starts)
    parts = (text[first:last] for first, last in zip(edges, [*edges[1:], len(text)], strict=True))
    return [part.removesuffix(codecs.BOM_UTF8).removesuffix(b"\x1a") for part in parts]


def _places(text: bytes, mark: bytes) -> Iterator[int]:
    at = -1
    while (at := text.find(mark, at + 1)) >= 0:
        yield at


def joinable(
    join: Callable[[Sequence[Content]], Content],
) -> Callable[
    [Callable[Concatenate["Source", More], Content]], Callable[Concatenate["Source", More], Content]
]:
    """Makes the reader of one whole file take joined ones, and one that is cut off."""

    def decorate(
        read: Callable[Concatenate["Source", More], Content],
    ) -> Callable[Concatenate["Source", More], Content]:
        @functools.wraps(read)
        def read_all(source: "Source", /, *more: More.args, **named: More.kwargs) -> Content:
            found = [_whole(part, lambda s: read(s, *more, **named)) for part in source.parts]
            try:
                return join(found) if len(found) > 1 else found[0]
            except InputError as error:
                raise InputError(f"{source.path} joins {len(found)} files. {error}") from None

        return read_all

    return decorate


def _whole(source: "Source", read: Callable[["Source"], Content]) -> Content:
    """A record of several lines may take two cuts: to a whole line, and then to a whole record."""
    first, rest = None, source
    while True:
        try:
            content = read(rest)
        except CutOff as cut:
            first = first or cut
            if source.may_grow or not 0 < cut.whole_bytes < len(rest.text):
                raise first from None
            rest = replace(rest, text=rest.text[: cut.whole_bytes])
        else:
            if first:
                line = source.first_line + rest.text.count(b"\n") + 1
                source.doubt(f"is cut off inside the record on line {line}, which is left out")
            return content
