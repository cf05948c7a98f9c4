"""Reads XML with line numbers, and without its entities."""

from __future__ import annotations

import re
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.sax import parseString

from .layout import LayoutBuilder

OPENING = re.compile(r"\s*<(\?xml|!|simconf|simulation|(\w+:)?(kml|gpx)\b)")

# The text has been decoded, so the encoding that it declares no longer holds.
_DECLARATION = re.compile(r"<\?xml[^>\n]*>")
_TAG = re.compile(r"<!--.*?(?:-->|\Z)|<(?:\w{1,40}:)?([A-Za-z][\w-]{0,40})", re.DOTALL)


def root_of(text: str) -> str:
    return next((tag[1] for tag in _TAG.finditer(text) if tag[1]), "")


class Handler(ContentHandler):
    """Calls `start` and `end` with each element's name, less its prefix."""

    def __init__(self, survey: LayoutBuilder) -> None:
        super().__init__()
        self.survey = survey
        # The elements round the present one, the innermost last.
        self.parents = ["", ""]
        self._texts: list[list[str]] = [[]]

    def parse(self, document: str | bytes) -> None:
        if isinstance(document, str):
            document = _DECLARATION.sub("", document, count=1).encode()
        try:
            parseString(document, self)
        except SAXParseException as error:
            cause = f"this is not valid XML: {error.getMessage()}."
            raise self.survey.error(error.getLineNumber() or 1, cause) from None
        except DefusedXmlException:
            cause = "it defines XML entities, which no layout needs and which are refused."
            raise self.survey.error(self.line(), cause) from None
        except (LookupError, ValueError):
            raise self.survey.error(1, "its encoding is unknown. Save it as UTF-8.") from None

    def line(self) -> int:
        return int(vars(self)["_locator"].getLineNumber())

    def start(self, name: str, attributes: dict[str, str]) -> None:
        raise NotImplementedError

    def end(self, name: str, text: str) -> None:
        """`text` is the element's own, without its children's."""
        raise NotImplementedError

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        name = name.rpartition(":")[2]
        self.start(name, dict(attrs.items()))
        self.parents.append(name)
        self._texts.append([])

    def characters(self, content: str) -> None:
        self._texts[-1].append(content)

    def endElement(self, name: str) -> None:
        self.end(self.parents.pop(), "".join(self._texts.pop()).strip())
