"""`station ports`: what is plugged into this computer."""

from dataclasses import asdict

from station.cli.output import JsonFlag, print_result, table


def ports(as_json: JsonFlag = False) -> None:
    """List serial ports and USB instruments. It never searches a network.

    Example: station ports
    """
    from drivers.attached import serial_ports, usb_instruments

    serial = serial_ports()
    usb, warnings = usb_instruments()
    sections = [
        f"{title}\n{table([('', each.address, each.description) for each in found])}"
        if found
        else f"{title}\n  none"
        for title, found in (
            ("Serial ports, for [mcu] port:", serial),
            ("USB instruments, for [scope] resource:", usb),
        )
    ]
    network = "An instrument on a network is TCPIP::<its address>::INSTR."
    data = {
        "serial": [asdict(each) for each in serial],
        "usb": [asdict(each) for each in usb],
        "warnings": warnings,
    }
    print_result(as_json, data, "\n\n".join([*sections, *warnings, network]))
