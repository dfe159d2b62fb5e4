"""The text of a file, however it was saved."""

import codecs
import re
import reprlib

import numpy as np

from .._checks import Array

# With a decimal point or comma, and the exponent of C or of Fortran.
NUMBER = r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[dDeE][-+]?[0-9]+)?"
OTHER_WORD = re.compile(rf"(?<!\S)(?!{NUMBER}(?!\S))\S+")


def decode(content: bytes) -> str:
    """With plain line ends, spaces and minus signs."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise ValueError(f"the file is not whole {encoding} text") from None
        # All that matters is ASCII; the odd byte will be in a name or comment typed on Windows.
        text = content.decode("cp1252", errors="replace")
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def plain_text(content: bytes) -> str:
    text = decode(content)
    if "\0" in text:
        raise ValueError("the file is not text, and its name does not tell a known format")
    if not text.strip():
        raise ValueError("the file is empty")
    return text


def numbers_in(text: str, start: int = 0) -> Array:
    """All words from `start` on, each of which must be a finite number."""
    if word := OTHER_WORD.search(text, start):
        line = text.count("\n", 0, word.start()) + 1
        raise ValueError(f"line {line}: {reprlib.repr(word[0])} is not a finite number")
    numbers = np.array(text[start:].translate(str.maketrans("dD,", "ee.")).split(), float)
    if not np.isfinite(numbers).all():
        raise ValueError("a number is too large for double precision")
    return numbers
