"""What a user would see of an emulated oscilloscope's settings."""


def front_panel(emulator):
    hardware = emulator.hardware
    transfer = {"source", "format", "unsigned", "points", "bytes", "start", "stop", "encoding"}
    transfer.add("order")
    return (
        [
            (c.is_on, c.is_inverted, c.coupling, c.position, c.probe, c.scale, round(c.centre, 6))
            for c in hardware.channels.values()
        ],
        (hardware.time_scale, hardware.delay, hardware.is_free_running, emulator._timing()),
        (hardware.trigger_source, hardware.trigger_rising, round(hardware.trigger_level, 6)),
        hardware.trigger_coupling,
        {
            k: v
            for k, v in emulator.options.items()
            if k not in transfer and v not in ("RAW", "NORMal")
        },
    )
