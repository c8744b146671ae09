"""Links that save text as a file. They need no server, so they also work in Voilà."""

from ...display.svg import data_url, element, escape


def download_link(text: str, filename: str, content: str, media_type: str) -> str:
    attributes = {"class": "rd-download", "title": f"Download {filename}"}
    return element("a", escape(text), href=data_url(content, media_type), download=filename, **attributes)
