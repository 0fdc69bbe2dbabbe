"""Which code page a text file is in, where it is not Unicode."""

import re

_CODE_PAGES = ["gb18030", "cp932", "cp949", "cp950", "cp1251"]
"""Simplified Chinese, Japanese, Korean, traditional Chinese and Cyrillic, as Windows has them."""
_USUAL_WORDS = re.compile(
    "时间|時間|時刻|시간|[Вв]ремя|电压|電壓|電圧|전압|输出|輸出|出力|출력|占空比|佔空比|デューティ|듀티"
    "|通道|チャンネル|채널|[Кк]анал|[μµ][sV]|（[\\w%]{1,3}）"
)


def code_page_of(start: bytes) -> str | None:
    """The encoding of a file with these first bytes; None for UTF-8 and for Western text.

    A heading is too short for statistics alone, so the words that headings have come first.
    """
    text = b"\n".join(line for line in start.splitlines()[:-1] or [start] if not line.isascii())
    if not re.search(rb"[\x80-\xff]{2}|(?:[\x81-\x9f].){2}", text) or _decoded(text, "utf-8"):
        return None
    readings = {page: found for page in _CODE_PAGES if (found := _decoded(text, page))}
    words = {page: len(_USUAL_WORDS.findall(found)) for page, found in readings.items()}
    if any(words.values()):
        return max(words, key=words.__getitem__)
    if not re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f].){3}", text):  # such as the öß of "Größe"
        return None
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    best = from_bytes(text, cp_isolation=list(readings)).best() if readings else None
    return best.encoding if best else None


def _decoded(text: bytes, encoding: str) -> str | None:
    try:
        return text.decode(encoding)
    except UnicodeDecodeError:
        return None
