import codecs
import tomllib

import pytest

from station import InputError
from station.bench.file import bench_text, bundled_benches, read_bench
from station.bench.schema import Bench
from station.quantities import parse_quantity

BOOST = bundled_benches()["sim-boost"].read_text(encoding="utf-8")
REAL = bundled_benches()["keysight"].read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path):
    def read_content(content):
        path = tmp_path / "bench.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_bench(path)

    return read_content


@pytest.mark.parametrize("name", bundled_benches())
def test_bundled_benches_read_and_survive_writing(name):
    bench = read_bench(name)
    assert Bench.model_validate(tomllib.loads(bench_text(bench))) == bench


@pytest.mark.parametrize(
    ("text", "units", "value"),
    [
        ("100 kHz", ("Hz",), 1e5),
        ("100KHZ", ("Hz",), 1e5),
        ("1.5 MHz", ("Hz",), 1.5e6),
        ("47uF", ("F",), 47e-6),
        ("47 \u00b5F", ("F",), 47e-6),
        ("4,7 \u03bcF", ("F",), 4.7e-6),
        ("2.15 mH", ("H",), 2.15e-3),
        ("100u", ("H",), 1e-4),
        ("1e-4 H", ("H",), 1e-4),
        ("10 m\u2126", ("ohm", "Ω"), 0.01),
        ("4k7", ("ohm",), 4700),
        ("0,100 ohm", ("ohm",), 0.1),
        ("5 %", (), 0.05),
    ],
)
def test_quantities(text, units, value):
    assert parse_quantity(text, units) == value


@pytest.mark.parametrize("text", ["100 uF", "1,000 Hz", "1,000,000", "fast", "", "nan", True])
def test_a_wrong_unit_or_an_ambiguous_number_is_refused(text):
    with pytest.raises(ValueError, match=r"cannot be read|ambiguous|must be a number"):
        parse_quantity(text, ("Hz",))


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + BOOST.encode(),
        BOOST.encode("utf-16"),
        BOOST.replace("uF", "µF").encode("cp1252"),
        BOOST.replace("\n", "\r\n"),
        BOOST.replace("\n", "\r"),
        BOOST.replace('"boost"', "“Boost”"),
        BOOST.replace("[limits]", "[Limits]").replace("inductance", "INDUCTANCE"),
    ],
    ids=["bom", "utf-16", "cp1252", "crlf", "cr", "smart quotes", "case"],
)
def test_a_file_reads_the_same_however_it_was_saved(read, saved):
    assert read(saved) == read_bench("sim-boost")


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (
            BOOST,
            "inductance =",
            "inductence =",
            "inductence is not a known key. Did you mean induc",
        ),
        (BOOST, "[limits]", "[limit]", "Did you mean limits?"),
        (BOOST, "format = 1", 'format = 1\ncapture = "mcu"', "Did you mean [experiment] capture"),
        (BOOST, "format = 1", "", "start the file with format = 1"),
        (BOOST, "format = 1", "format = 2", "Upgrade station"),
        (BOOST, "duty = [0.05, 0.8]", "", "[limits] duty is missing"),
        (BOOST, "[0.05, 0.8]", "[0.8, 0.05]", "[lowest, highest]"),
        (BOOST, "[0.05, 0.8]", "[0.8]", "needs two values"),
        (BOOST, "[0.05, 0.8]", "[5, 80]", "less than or equal to 1"),
        (BOOST, "output_voltage = 32", "output_voltage = 20", "trip level"),
        (BOOST, "load = 24", "load = nan", "[simulation] load"),
        (BOOST, "load = 24", "load = -24", "greater than 0"),
        (BOOST, '"47 uF"', '"47 uH"', "[simulation] capacitance cannot be read"),
        (BOOST, '"100 kHz"', "100 kHz", "go in quotes"),
        (BOOST, '"boost"', '"zeta"', "'boost', 'sepic', 'buck', 'buck-boost', 'flyback'"),
        (BOOST, '"boost"', '"flyback"', "lacks turns_ratio, leakage_inductance"),
        (BOOST, '"boost"', '"other"', "add netlist"),
        (BOOST, "load = 24", "load = 24\nturns_ratio = 2", "the boost has no such part"),
        (BOOST, "load = 24", "load = 24\nparameters = { duty = 0.5 }", "the station sets"),
        (BOOST, '"boost"', '"sepic"', "second_inductance"),
        (BOOST, "load = 24", 'load = 24\n[mcu]\nport = "COM3"', "brings its own devices"),
        (BOOST, "load = 24", "load = 24\nLoad = 12", "twice"),
        (REAL, "channel = 2", "channel = 1", "a channel of their own"),
        (REAL, "channel = 3", 'channel = "aux"', "[scope] sync.channel"),
        (REAL, "u = { channel = 1, probe = 10 }", "u = 1", "channel, probe, kind"),
        (
            REAL,
            "[mcu]",
            '[supply]\nresource = "x"\nvoltage = [9, 16]\n[[points]]\ninput_voltage = 18\n[mcu]',
            "outside [supply] voltage",
        ),
    ],
    ids=lambda value: value[:20] if len(value) < 200 else "",
)
def test_a_mistake_is_named_with_its_cure(read, text, old, new, message):
    assert old in text
    with pytest.raises(InputError) as refusal:
        read(text.replace(old, new, 1))
    assert message in str(refusal.value)


def test_an_unknown_name_lists_the_bundled_ones():
    with pytest.raises(InputError, match="sim-boost"):
        read_bench("sim-bost")
