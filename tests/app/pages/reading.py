"""Read pages and PDFs as their reader does."""

import io
from html.parser import HTMLParser

from pypdf import PdfReader


def _spaced(text):
    return " ".join(text.split())


class Page(HTMLParser):
    def __init__(self, reply, status=200):
        super().__init__()
        assert reply.status_code == status, reply.text
        self.elements, self._texts = [], []
        self.feed(reply.text)
        self.text = _spaced(" ".join(self._texts))

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self._texts.append(data)

    def all(self, tag, attribute):
        return [attrs.get(attribute) for name, attrs in self.elements if name == tag]


def pdf_pages(content, most=None):
    return [_spaced(page.extract_text()) for page in PdfReader(io.BytesIO(content)).pages[:most]]
