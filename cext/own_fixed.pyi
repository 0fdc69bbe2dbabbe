from cext.own_float import OwnFirmware as OwnFirmware
