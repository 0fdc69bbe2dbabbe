"""Frames: a message and its CRC-32, COBS-encoded between zero bytes."""

import zlib

FRAME_SIZE = 176
"""The longest frame, with both delimiters. Below 254 bytes, COBS has no special case."""

_DELIMITER = b"\0"
_CRC_SIZE = 4


def encode(message: bytes) -> bytes:
    """The frame. Its leading delimiter ends whatever noise came before."""
    runs = (message + _crc(message)).split(_DELIMITER)
    return _DELIMITER + b"".join(bytes([len(run) + 1]) + run for run in runs) + _DELIMITER


class Decoder:
    """Finds the sound messages in a stream of bytes, however it is cut up."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes | None]:
        """The message of each frame that these bytes complete: None for a damaged one."""
        *frames, rest = (self._unfinished + data).split(_DELIMITER)
        self._unfinished = rest[:FRAME_SIZE]
        return [_decode(frame) for frame in frames if frame]


def _decode(frame: bytes) -> bytes | None:
    runs = []
    at = 0
    while at < len(frame):
        runs.append(frame[at + 1 : at + frame[at]])
        at += frame[at]
    content = _DELIMITER.join(runs)
    message, crc = content[:-_CRC_SIZE], content[-_CRC_SIZE:]
    is_sound = at == len(frame) <= FRAME_SIZE - 2 and message and crc == _crc(message)
    return message if is_sound else None


def _crc(message: bytes) -> bytes:
    return zlib.crc32(message).to_bytes(_CRC_SIZE, "little")
