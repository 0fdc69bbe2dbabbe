from cext.firmware_float import Firmware as Firmware
