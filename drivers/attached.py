"""The serial ports and USB instruments of this computer. Nothing is sent to any of them."""

from dataclasses import dataclass
from typing import Any

import usb.core
from serial.tools.list_ports import comports

_TEST_AND_MEASUREMENT = (0xFE, 3)  # The class and subclass of a USBTMC interface.
_NO_LIBUSB = (
    "USB instruments cannot be listed without libusb. Install it (Debian: libusb-1.0-0; "
    "macOS: brew install libusb), or use the maker's VISA and its own list."
)


@dataclass(frozen=True)
class Attached:
    address: str
    description: str


def serial_ports() -> list[Attached]:
    return [Attached(port.device, _printable(port.description)) for port in sorted(comports())]


def usb_instruments() -> tuple[list[Attached], list[str]]:
    """Each with its VISA address, and warnings about any that cannot be reached."""
    try:
        devices = list(usb.core.find(find_all=True, custom_match=_is_instrument))
    except usb.core.NoBackendError:
        return [], [_NO_LIBUSB]
    except usb.core.USBError as error:
        return [], [f"USB instruments cannot be listed: {error}."]
    found, warnings = [], []
    for device in devices:
        vendor, product = device.idVendor, device.idProduct
        try:
            address = f"USB0::0x{vendor:04X}::0x{product:04X}::{device.serial_number}::INSTR"
            name = f"{device.manufacturer} {device.product}"
        except (usb.core.USBError, ValueError, NotImplementedError):
            warnings.append(
                f"The USB instrument {vendor:04x}:{product:04x} is there, but cannot be opened. "
                "On Linux give it a udev rule; on Windows the WinUSB driver, or the maker's VISA."
            )
        else:
            found.append(Attached(_printable(address), _printable(name)))
    return found, warnings


def _is_instrument(device: Any) -> bool:
    try:
        return any(
            (interface.bInterfaceClass, interface.bInterfaceSubClass) == _TEST_AND_MEASUREMENT
            for configuration in device
            for interface in configuration
        )
    except usb.core.USBError:  # Hubs on Windows hide their descriptors.
        return False


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))
