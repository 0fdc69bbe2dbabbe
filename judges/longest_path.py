"""The most instructions that a function of Thumb code can take, from its disassembly.

Every path through the branches counts, whether or not any input can take it, so the figure is an
upper bound. Code with a loop has no such bound, and is refused. A jump to a callback ends a path.
"""

import functools
import re
import subprocess
import sys

_CONDITIONS = "eq|ne|cs|cc|hs|lo|mi|pl|vs|vc|hi|ls|ge|lt|gt|le"
_LINE = re.compile(r"^ *([0-9a-f]+):\t([0-9a-f ]+)\t(\S+)\t?([^@;\n]*)", re.MULTILINE)
_BRANCH = re.compile(rf"(b|bl|bx|cbz|cbnz)({_CONDITIONS})?(\.[nw])?")


class Program:
    def __init__(self, elf):
        command = ["arm-none-eabi-objdump", "--disassemble", "--disassemble-zeroes", elf]
        listing = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        labels = re.findall(r"^([0-9a-f]+) <(\S+)>:", listing, re.MULTILINE)
        self._entries = {name: int(at, 16) for at, name in labels}
        self._code = {
            int(at, 16): (len(raw.replace(" ", "")) // 2, name, operands.strip())
            for at, raw, name, operands in _LINE.findall(listing)
        }

    def longest_path(self, function):
        """The address of each instruction on it, callees included."""
        under_way = set()

        @functools.cache
        def to_return(at):
            if at in under_way:
                raise ValueError(f"there is a loop at {at:#x}, in {self.function_at(at)}")
            under_way.add(at)
            callee, successors = self._flow(at)
            onward = max((to_return(each) for each in successors), key=len, default=())
            return (at, *(to_return(callee) if callee else ()), *onward)

        sys.setrecursionlimit(max(sys.getrecursionlimit(), 10_000))
        return to_return(self._entries[function])

    def function_at(self, address):
        return max((at, name) for name, at in self._entries.items() if at <= address)[1]

    def _flow(self, at):
        """The function that this instruction calls, if any, and where it can go on."""
        size, name, operands = self._code[at]
        following = at + size
        if name.startswith(("blx", "tb", ".")):
            raise ValueError(f"cannot follow {name} at {at:#x}, in {self.function_at(at)}")
        branch = _BRANCH.fullmatch(name)
        if branch and branch[1] != "bx":
            target = int(re.search(r"([0-9a-f]+) <", operands)[1], 16)
            if branch[1] == "bl":
                return target, [following]
            return None, [target, following] if branch[2] or branch[1] != "b" else [target]
        if branch or re.search(r"^pc,|pc}", operands):
            if not (name.startswith("bx") or name.startswith("pop") or "sp" in operands):
                raise ValueError(f"cannot follow {name} {operands} at {at:#x}")
            return None, [following] if re.search(rf"({_CONDITIONS})(\.w)?$", name) else []
        return None, [following]
