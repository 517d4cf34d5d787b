"""Parsing XML into a tree whose elements know their offsets in the file.

The tree is built on expat, since ElementTree keeps no positions. Entity declarations are refused, so a small file
cannot expand to a huge one, and nothing outside the file is read.
"""

import re
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from unitselect.formats import tuning
from unitselect.formats.parsing.model_text import ModelText

# A file's own declaration is blanked out, since the text is decoded already and old files spell it `<?XML`.
_DECLARATION = re.compile(r"\s*+<\?xml\b[^>]*+>", re.IGNORECASE)
# This one takes its place. Without it, a file that names an outside DTD would lose its undefined entities in silence.
_STANDALONE_DECLARATION = '<?xml version="1.0" standalone="yes"?>'
# Some of aGrUM's files have comments written `<!- … ->`.
_ONE_DASH_COMMENT = re.compile(r"<!-(?!-)[^<>]*+(?<!--)(?<=-)>")


def xml_opening(root_tags: str) -> str:
    """Return a pattern for the start of a document whose root element matches the pattern `root_tags`."""
    return rf"(?=<)(?:[^<]++|<!--(?s:.*?)(?:-->|\Z)|<[?!])*+<(?:{root_tags})(?![\w:.-])"


@dataclass(slots=True)
class XmlElement:
    """An element of an XML file.

    Attributes
    ----------
    source
        The file.
    tag
        The element's name, in lower case.
    attributes
        Its attributes, with their names in lower case.
    offset
        Where it starts in the file.
    pieces
        The offset and the content of each piece of its text. Comments and child elements separate the pieces.
    children
        The elements directly inside it.
    """

    source: ModelText
    tag: str
    attributes: dict[str, str]
    offset: int
    pieces: list[tuple[int, str]] = field(default_factory=list)
    children: list["XmlElement"] = field(default_factory=list)

    @property
    def text(self) -> str:
        """The element's text, which must be short enough for a name or a list of names."""
        return self.source.check_name_length("".join(piece for _, piece in self.pieces), self.offset)

    def text_with_offset(self) -> tuple[str, int]:
        """Return the element's text and its offset. Spaces stand for comments, so that offsets within it hold."""
        start = self.pieces[0][0] if self.pieces else self.offset
        end = start
        padded_pieces = []
        for offset, piece in self.pieces:
            padded_pieces.append(" " * (offset - end) + piece)
            end += len(padded_pieces[-1])
        return "".join(padded_pieces), start

    def find_all(self, *tags: str) -> list["XmlElement"]:
        """List the children that have one of `tags`."""
        return [child for child in self.children if child.tag in tags]

    def find_one(self, tag: str, owner: str) -> "XmlElement":
        """Return the only child with `tag`. `owner` describes this element, for the error if there is not just one."""
        matches = self.find_all(tag)
        if len(matches) != 1:
            cause = f"{owner} needs one <{tag}>, but has {len(matches)}"
            raise self.source.error(cause, matches[1].offset if matches else self.offset)
        return matches[0]

    def child_texts(self, *tags: str) -> list[str]:
        """List the stripped texts of the children that have one of `tags`."""
        return [child.text.strip() for child in self.find_all(*tags)]

    def child_words(self, tag: str) -> list[str]:
        """List the words in the children that have `tag`."""
        return self.source.check_name_length(" ".join(self.child_texts(tag)), self.offset).split()


def parse_xml(source: ModelText) -> XmlElement:
    """Parse a file as XML, and return its root element."""
    source.check_count("XML tags, attributes and references", "<=&", tuning.MAX_XML_MARKS)
    return _XmlTreeBuilder(source).build()


class _XmlTreeBuilder:
    """The handlers of expat's events, which build a tree of `XmlElement`."""

    def __init__(self, source: ModelText) -> None:
        self._source = source
        text = _ONE_DASH_COMMENT.sub(_spaces_for, source.text)
        if declaration := _DECLARATION.match(text):
            text = _spaces_for(declaration) + text[declaration.end() :]
        self._data = (_STANDALONE_DECLARATION + text).encode(errors="replace")
        self._byte_offset = len(_STANDALONE_DECLARATION)
        self._character_offset = 0
        # The first stands for the document, and the root element becomes its child.
        self._open_elements = [XmlElement(source, tag="", attributes={}, offset=0)]

        parser = expat.ParserCreate()
        parser.specified_attributes = True
        parser.buffer_text = True
        parser.buffer_size = tuning.XML_BUFFER_BYTES
        parser.StartElementHandler = self._start_element
        parser.EndElementHandler = lambda tag: self._open_elements.pop()
        parser.CharacterDataHandler = self._add_text
        # Having a handler ends the piece of text before a comment.
        parser.CommentHandler = lambda comment: None
        parser.EntityDeclHandler = self._refuse_entity
        self._parser = parser

    def build(self) -> XmlElement:
        """Run the parser, and return the root element."""
        try:
            self._parser.Parse(self._data, True)
        except expat.ExpatError as error:
            cause = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
            raise self._source.error(cause, self._current_offset()) from None
        return self._open_elements[0].children[0]

    def _current_offset(self) -> int:
        """Return the parser's position in characters. expat itself counts bytes."""
        byte_offset = max(self._parser.CurrentByteIndex, self._byte_offset)
        self._character_offset += len(self._data[self._byte_offset : byte_offset].decode(errors="ignore"))
        self._byte_offset = byte_offset
        return self._character_offset

    def _start_element(self, tag: str, attributes: dict[str, str]) -> None:
        offset = self._current_offset()
        if len(self._open_elements) > tuning.MAX_NESTING:
            raise self._source.error(f"elements nest deeper than the limit of {tuning.MAX_NESTING}", offset)
        attributes = {name.lower(): value for name, value in attributes.items()}
        element = XmlElement(self._source, tag.lower(), attributes, offset)
        self._open_elements[-1].children.append(element)
        self._open_elements.append(element)

    def _add_text(self, text: str) -> None:
        element = self._open_elements[-1]
        if not element.pieces and element.children and text.isspace():
            return  # This is only the space between two elements.
        # expat reports a piece of text when it reaches its end.
        start = max(self._current_offset() - len(text), element.offset)
        element.pieces.append((start, text))

    def _refuse_entity(self, name: str, *_: object) -> NoReturn:
        cause = f"the XML entity {name!r} is refused: a model has no need of entities"
        raise self._source.error(cause, self._current_offset())


def _spaces_for(match: re.Match[str]) -> str:
    return " " * len(match[0])
