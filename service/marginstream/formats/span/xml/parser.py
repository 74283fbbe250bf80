"""The XML parser that the readers of risk parameters and of portfolios share."""

from collections.abc import Callable
from xml.parsers import expat

from marginstream.errors import InputError


def create_parser(
    name: str, on_start: Callable[[str, dict[str, str]], None], on_end: Callable[[str], None], texts: list[str]
) -> expat.XMLParserType:
    """Creates a streaming parser that appends character data to `texts`.

    It refuses a DOCTYPE, so a file can neither define entities nor refer to another file or to the network. It
    ignores the encoding that a file declares, because the caller has already decoded the file.
    """

    def refuse_doctype(*_: object) -> None:
        raise InputError("a DOCTYPE is not allowed, because it can define entities", name, parser.CurrentLineNumber)

    parser = expat.ParserCreate("UTF-8")
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler = on_start
    parser.EndElementHandler = on_end
    parser.CharacterDataHandler = texts.append
    return parser
