"""The simulated board's flash: two slots, erased to 0xFF and programmed byte by byte."""

from pathlib import Path
from typing import Literal

from cext.firmware_float import SLOT_SIZE
from drivers.errors import DeviceError

__all__ = ["Flash", "WriteFault"]

WriteFault = Literal["fail", "drop"]
ERASED = b"\xff"


class Flash:
    def __init__(self, folder: Path | None) -> None:
        self.fault: WriteFault | None = None
        self.cut_at_byte: int | None = None
        self.powered = True
        self._file = folder and folder / "flash.bin"
        self._image = bytearray(ERASED * 2 * SLOT_SIZE)
        if self._file:
            self._load(self._file)

    def read(self, slot: int) -> bytes:
        return bytes(self._image[slot * SLOT_SIZE : (slot + 1) * SLOT_SIZE])

    def write(self, slot: int, data: bytes) -> bool:
        if self.fault or not self.powered:
            return self.fault == "drop"
        if self.cut_at_byte is not None:
            data, self.cut_at_byte, self.powered = data[: self.cut_at_byte], None, False
        image = self._image.copy()
        image[slot * SLOT_SIZE : (slot + 1) * SLOT_SIZE] = data.ljust(SLOT_SIZE, ERASED)
        try:
            self._save(image)
        except OSError:
            return False
        self._image = image
        return True

    def _save(self, image: bytearray) -> None:
        if self._file:
            draft = self._file.with_suffix(".new")
            draft.write_bytes(image)
            draft.replace(self._file)

    def _load(self, file: Path) -> None:
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            if not file.exists():
                self._save(self._image)
            image = file.read_bytes()
        except OSError as error:
            message = f"cannot keep the simulated flash in {file.parent}: {error.strerror}"
            raise DeviceError(f"{message}. Choose another folder.", "flash-image") from error
        if len(image) != len(self._image):
            message = f"{file} has {len(image)} bytes, but a flash image has {len(self._image)}"
            raise DeviceError(f"{message}. Move it away, or choose another folder.", "flash-image")
        self._image[:] = image
