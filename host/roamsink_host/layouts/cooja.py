"""Cooja's .csc files, old and new. Their scripts and build commands are never looked at."""

from __future__ import annotations

import re
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.sax import parseString

from ..errors import InputError
from .layout import Layout, Survey

OPENING = re.compile(r"\s*<(\?xml|!|simconf|simulation)")

# The text has been decoded, so the encoding that it declares no longer holds.
_DECLARATION = re.compile(r"<\?xml[^>\n]*>")
# Plugins have <mote> tags too, which are indexes.
_MOTE_PARENTS = ("simulation", "motetype")


def read(survey: Survey, text: str) -> Layout:
    handler = _Handler(survey)
    try:
        parseString(_DECLARATION.sub("", text, count=1).encode(), handler)
    except SAXParseException as error:
        cause = f"this is not valid XML: {error.getMessage()}."
        raise survey.error(error.getLineNumber() or 1, cause) from None
    except DefusedXmlException:
        cause = "it defines XML entities, which Cooja never writes and which are refused."
        raise survey.error(handler.line(), cause) from None
    if not handler.simulation:
        raise InputError.at(survey.path, None, "this XML is not a Cooja simulation.")
    return survey.layout("cooja", range_m=handler.range_m)


class _Handler(ContentHandler):
    def __init__(self, survey: Survey) -> None:
        super().__init__()
        self._survey = survey
        self._open = ["", ""]
        self._text: list[str] = []
        self._mote: dict[str, str] | None = None
        self._mote_line = 0
        self.simulation = False
        self.range_m: float | None = None

    def line(self) -> int:
        return int(vars(self)["_locator"].getLineNumber())

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self.simulation |= name == "simulation"
        if name == "mote" and self._open[-1] in _MOTE_PARENTS:
            self._mote, self._mote_line = {}, self.line()
        elif name == "pos" and self._mote is not None:
            self._mote.update(attrs.items())
        self._open.append(name)
        self._text = []

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        self._open.pop()
        survey, mote, text = self._survey, self._mote, "".join(self._text).strip()
        self._text = []
        if name == "transmitting_range" and self._open[-1] == "radiomedium":
            self.range_m = survey.number(self.line(), name, text)
        elif mote is not None and self._open[-1] == "interface_config" and name != "pos":
            mote.setdefault(name, text)
        elif mote is not None and name == "mote":
            position = [survey.number(self._mote_line, axis, mote.get(axis)) for axis in "xyz"]
            survey.add(self._mote_line, mote.get("id"), position)
            self._mote = None
