"""Random records, saved in the ways that boards, terminals, spreadsheets and instruments do."""

import re
import struct
from dataclasses import dataclass, field, replace

import numpy as np
import openpyxl
from scipy.io import savemat

import station
from judges.plants import experiment, prbs, random_converter
from station.engine.data.record import Record
from station.files import load_record

GAIN_TOLERANCE = 0.05
"""Of the controller's response. Fewer rows of the same record move the gains by a few percent."""


@dataclass
class Log:
    """A record on its way into a file."""

    record: Record
    columns: dict[str, list[str]] = field(default_factory=dict)
    """The cells under each title: the time if there is one, then u, then y."""
    options: dict[str, object] = field(default_factory=dict)
    causes: list[str] = field(default_factory=list)
    """For each fault that the options do not mend, words that name it."""
    messages: dict[int, str] = field(default_factory=dict)
    """Other lines, by the row that they precede."""

    @property
    def rows(self):
        return list(zip(*self.columns.values(), strict=True))

    def add(self, title, values, form="{:.8g}"):
        self.columns[title] = [form.format(value) for value in values]

    def keep(self, rows):
        self.columns = {title: [cells[i] for i in rows] for title, cells in self.columns.items()}

    def lines(self, line_of):
        for number, row in enumerate(self.rows):
            if number in self.messages:
                yield self.messages[number]
            yield line_of(row)


def _time(log, rng, kind):
    period = log.record.sample_time
    t = period * np.arange(len(log.record.u))
    if kind == "seconds":
        log.add("t", t + rng.choice([0, -0.01, 3]), "{:.7f}")
    elif kind == "milliseconds":
        log.add("time (ms)", 1e3 * t)
    elif kind == "no unit":
        log.add("time", rng.choice([1e3, 1e6]) * t)
        log.causes.append("scale of the time|--sample-time")
    elif kind == "timer":
        ticks = 4 * np.floor(t / 4e-6 + 0.3) + rng.choice([-4000, 8])
        log.add("micros", ticks % 2**32, "{:.0f}")
    elif kind == "clock":
        minutes, seconds = np.divmod(59.99 + t, 60)
        log.columns["time"] = [
            f"12:{30 + m:02.0f}:{s:09.6f}" for m, s in zip(minutes, seconds, strict=True)
        ]
    elif kind == "sample number":
        log.add("n", np.arange(len(t)))
    if kind in ("timer", "sample number", "none"):
        log.options["sample_time"] = period


def _duty(log, rng, kind, steps):
    u = log.record.u
    if kind == "duty":
        log.add("u", u)
    elif kind == "percent":
        log.add("Duty (%)", 100 * u)
    elif kind == "shares under a title of percent":
        log.add("Duty (%)", u)
        log.causes.append("scale.*--u-scale")
    else:
        log.add(str(rng.choice(["pwm", "duty", "u"])), u * steps, "{:.0f}")
        if kind == "counts":
            log.causes.append("scale.*--u-scale|--u-scale.*percent")
        else:
            log.options["u_scale"] = f"1/{steps}"


def _output(log, rng, kind, lsb):
    y = log.record.y
    if kind == "volts":
        log.add(str(rng.choice(["y", "Vout", "vout (V)"])), y)
    elif kind == "millivolts":
        log.add("Vout [mV]", 1e3 * y)
    else:
        factor = {"bare millivolts": 1e-3, "divided": y.mean() / 2.5}.get(kind, lsb)
        log.add("vout", y / factor, "{:.0f}" if factor == lsb else "{:.8g}")
        if kind == "scaled counts":
            log.options["y_scale"] = factor
        else:
            log.causes.append("scale.*--y-scale|--y-scale.*scale")


def _damage(log, rng, kind):
    count, y = len(log.record.u), list(log.columns.values())[-1]
    row = int(rng.integers(count // 3, count // 2))
    if kind == "rows lost regularly":
        every = int(rng.choice([5, 10, 37, 300]))
        log.keep([i for i in range(count) if i % every != every - 1])
        log.causes.append("gap")
    elif kind == "one gap":
        log.keep([*range(row), *range(row + int(rng.integers(1, 200)), count)])
        log.causes.append("gap")
    elif kind == "over range":
        y[row] = str(rng.choice(["inf", "9.9e37", "nan"]))
    elif kind == "empty tail":
        for cells in list(log.columns.values())[-2:]:
            cells[-20:] = [""] * 20
    elif kind == "messages":
        log.messages = {0: "Booting v1.2", row: "[INFO] buffer flushed", 2 * row: "temp 41 C ok"}


def _write(path, lines, encoding="utf-8"):
    path.write_text("\r\n".join([*lines, ""]), encoding, newline="")
    return [path]


def as_table(log, folder, rng):
    separator = str(rng.choice([",", ";", "\t", ", "]))
    heading = [[], ["Vin = 12 V"], ["Boost, R=24", ""]][rng.integers(3)]
    lines = [*heading, separator.join(log.columns), *log.lines(separator.join)]
    return _write(folder / "log.csv", lines)


def as_two_rows(log, folder, _rng):
    titles = [re.fullmatch(r"(\w+) ?(.*)", title).groups() for title in log.columns]
    return _write(
        folder / "log.csv", [*map(",".join, zip(*titles, strict=True)), *log.lines(",".join)]
    )


def as_remarked(log, folder, _rng):
    titles = [*list(log.columns)[:-1], f"{list(log.columns)[-1]} (R=24)"]
    return _write(folder / "log.csv", [",".join(titles), *log.lines(",".join)])


def as_code_page(log, folder, rng):
    encoding, *names = [
        ("gbk", "时间", "占空比", "输出电压"),
        ("cp932", "時間", "デューティ", "出力電圧"),
        ("cp949", "시간", "듀티", "출력전압"),
    ][rng.integers(3)]
    titles = [
        title
        if title in ("n", "micros")
        else name + "".join(f"（{unit}）" for unit in re.findall(r"[(\[](.*)[)\]]", title))
        for name, title in zip(names[-len(log.columns) :], log.columns, strict=True)
    ]
    return _write(folder / "log.csv", [",".join(titles), *log.lines(",".join)], encoding)


def as_named_values(log, folder, rng):
    sign, between = [(":", ","), ("=", " "), (": ", "\t"), ("=", "\r\n")][rng.integers(4)]
    front = str(rng.choice(["", "12:30:05.123 -> ", "[  12.345678] ", "I (1234) app: "]))

    def line_of(row):
        pairs = (f"{title}{sign}{cell}" for title, cell in zip(log.columns, row, strict=True))
        return front + between.replace("\n", "\n" + front).join(pairs)

    return _write(folder / "serial.log", log.lines(line_of))


def as_stamped_rows(log, folder, _rng):
    lines = [",".join(log.columns), *log.lines(",".join)]
    return _write(folder / "serial.log", [f"12:30:05.123 -> {line}" for line in lines])


def as_workbook(log, folder, _rng):
    book = openpyxl.Workbook(write_only=True)
    book.create_sheet("Notes").append(["Vin", 12])
    sheet = book.create_sheet("Data")
    sheet.append(list(log.columns))
    for row in log.rows:
        sheet.append([float(c) if re.fullmatch(r"[-\d.e+]+", c) else c for c in row])
    book.save(folder / "log.xlsx")
    return [folder / "log.xlsx"]


def as_mat(log, folder, _rng):
    arrays = {
        re.sub(r" ?[(\[](.*)[)\]]", r"_\1", title).replace("%", "pct"): np.array(
            [cell or "nan" for cell in cells], float
        )
        for title, cells in log.columns.items()
    }
    savemat(folder / "log.mat", arrays | {"gains": np.ones(3), "image": np.ones((80, 90))})
    return [folder / "log.mat"]


def as_code_composer_graph(log, folder, _rng):
    u, y = list(log.columns.values())[-2:]
    rows = (f"{k},{b},,{k},{a}" for k, (a, b) in enumerate(zip(u, y, strict=True)))
    return _write(folder / "graph.csv", ["y_buf,,,u_buf,", "Sample,Value,,Sample,Value", *rows])


def as_code_composer_dumps(log, folder, _rng):
    return [
        _write(folder / f"{name}.dat", [f"1651 4 a000 0 {len(cells):x}", *cells])[0]
        for name, cells in zip("uy", list(log.columns.values())[-2:], strict=True)
    ]


def as_keysight_binary(log, folder, _rng):
    signals = [np.array(cells, float) for cells in list(log.columns.values())[-2:]]
    (folder / "scope.bin").write_bytes(keysight_binary(signals, log.record.sample_time))
    log.options |= {"u": "1", "y": "2"}
    return [folder / "scope.bin"]


def as_bursts(log, folder, _rng):
    lines = list(log.lines(",".join))
    log.options["same_point"] = True
    return [
        _write(folder / f"burst{k}.csv", [",".join(log.columns), *lines[k : k + 600]])[0]
        for k in range(0, len(lines) - 600, 620)
    ]


def keysight_binary(signals, step, start=0.0, magic=b"AG10"):
    """The .bin of Keysight's InfiniiVision series, which Rigol's MSO7000 follows."""
    body = b""
    for number, x in enumerate(signals, 1):
        shape = 140, 1, 1, len(x), 1, step * len(x), start, step, start, 2, 1
        labels = b"", b"", b"DSO-X 3024T:MY0", str(number).encode()
        body += struct.pack("<5if3d2i16s16s24s16sdI", *shape, *labels, 0, 0)
        body += struct.pack("<ihhi", 12, 1, 4, 4 * len(x)) + x.astype("<f4").tobytes()
    return magic + struct.pack("<ii", 12 + len(body), len(signals)) + body


_TIMES = "seconds", "milliseconds", "no unit", "timer", "clock", "sample number", "none"
_DUTIES = "duty", "duty", "percent", "shares under a title of percent", "counts", "scaled counts"
_OUTPUTS = "volts", "volts", "millivolts", "bare millivolts", "divided", "counts", "scaled counts"
_DAMAGE = "none", "over range", "empty tail", "messages", "one gap", "rows lost regularly"
_UNTITLED = {"percent", "shares under a title of percent", "millivolts"}

FORMS = {
    # how to save it: what that form cannot hold
    as_table: set(),
    as_two_rows: set(),
    as_remarked: set(),
    as_code_page: set(),
    as_named_values: {"clock", "empty tail"},
    as_stamped_rows: set(),
    as_workbook: {"messages"},
    as_mat: {"clock", "messages"},
    as_code_composer_graph: {*_TIMES[:-1], *_UNTITLED, "messages"},
    as_code_composer_dumps: {*_TIMES[:-1], *_UNTITLED, *_DAMAGE[1:]},
    as_keysight_binary: {*_TIMES[:-1], *_DUTIES[2:], *_OUTPUTS[2:], *_DAMAGE[1:]},
    as_bursts: set(_DAMAGE[1:]),
}


def draw(seed, folder):
    """The log, its files, and the ways in which it was saved. The seed picks each form in turn."""
    rng, save = np.random.default_rng(seed), list(FORMS)[seed % len(FORMS)]
    barred = set(FORMS[save])

    def pick(kinds):
        return str(rng.choice([kind for kind in kinds if kind not in barred]))

    period, steps = float(rng.choice([5e-6, 1e-5, 2e-5])), int(rng.choice([160, 255, 4096]))
    converter = random_converter(rng)
    plant = converter.plant()
    swing = max(round(0.01 * steps), 1) / steps
    plant = replace(plant, sample_time=period, duty=round(plant.duty * steps) / steps)
    record = experiment(plant, swing * prbs(11, 3), 45, rng, warm_up=2047)
    lsb = float(f"{plant.output / 3000:.3g}")
    log = Log(replace(record, y=np.round(record.y / lsb) * lsb))

    time = pick(_TIMES)
    if time == "none":  # nothing shows that a row is lost
        barred |= {"one gap", "rows lost regularly"}
    ways = time, pick(_DUTIES), pick(_OUTPUTS), pick(_DAMAGE)
    _time(log, rng, time)
    _duty(log, rng, ways[1], steps)
    _output(log, rng, ways[2], lsb)
    _damage(log, rng, ways[3])
    return log, save(log, folder, rng), (save.__name__, *ways)


def verdict(seed, folder):
    """ "right", "warned" or "refused" where the true cause is named; or else what went wrong."""
    log, paths, ways = draw(seed, folder)
    try:
        record, warnings = load_record(paths, **log.options)
        if _is_same(record, log.record) or _has_same_gains(record, log.record):
            return "right"
    except (station.InputError, station.DesignError) as error:
        said = str(error).replace(str(folder), "")
        is_true = any(re.search(cause, said) for cause in log.causes)
        return "refused" if is_true else f"{ways}: refused with {said}"
    if log.causes and all(any(re.search(cause, w) for w in warnings) for cause in log.causes):
        return "warned"
    return f"{ways}: other gains, with the warnings {warnings}"


def _is_same(found, true):
    pairs = (found.u, true.u), (found.y, true.y), (found.sample_time, true.sample_time)
    return len(found.u) == len(true.u) and all(np.allclose(a, b, 2e-5, 0) for a, b in pairs)


def _has_same_gains(found, true):
    levels = [(x.u.mean(), x.y.mean(), x.sample_time) for x in (found, true)]
    if not np.allclose(*levels, rtol=0.02, atol=0):
        return False
    ours, theirs = (station.design(x, objective="tracking").controller for x in (found, true))
    omega = np.geomspace(1e-4, 3, 200)
    ratio = np.abs(ours.response(omega) / theirs.response(omega))
    return bool(np.median(np.abs(ratio - 1)) < GAIN_TOLERANCE)
