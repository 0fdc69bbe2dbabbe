"""What the library costs in each build, in emulators. Run: python -m benchmarks.firmware_cost"""

import tempfile

from judges import step_cost
from judges.emulators import footprint


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        size = footprint(folder)
        print(f"Cortex-M4F: {size.code} bytes of code, {size.ram} of RAM beside the sample buffer")
        print("| Build | Ordinary step | Worst step seen | Longest path | station_sense_input |")
        print("|---|---|---|---|---|")
        for build in step_cost.ARM_BUILDS:
            elf = step_cost.build_for_arm(build, folder)
            cells = [build, *step_cost.measured_on_arm(elf), "", ""]
            if "M4" in build:
                functions = ("station_step", "station_sense_input")
                cells[3:] = (step_cost.bound_on_arm(elf, function) for function in functions)
            print("|", " | ".join(map(str, cells)), "|")
        print("| ATmega328P, in cycles | {} | {} | | |".format(*step_cost.measured_on_avr(folder)))
        print("| The probe | Longest path | Code | With the store |")
        print("|---|---|---|---|")
        for build in (name for name in step_cost.ARM_BUILDS if "M4" in name):
            alone, whole = (step_cost.probe_cost(build, folder, store) for store in (False, True))
            print(f"| {build} | {alone.instructions} | {alone.code} | {whole.code} |")


if __name__ == "__main__":
    main()
