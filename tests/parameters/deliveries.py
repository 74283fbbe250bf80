"""The smallest files of each kind, under the names that the clearing houses give them.

Each BPF has one future whose worst half of -10, -20, 5, 7 and the two worst of -100, -1, 3 averages 130 / 3 long,
and 15 / 3 short: margins of 44 and 5, times `scale`.
"""

import asyncio
import hashlib
import io
import zipfile

from marginstream.messages import FileReference, ParameterEvent
from marginstream.methods import Entry, Kind, margin_from_scratch
from marginstream.parameters import CACHE_BYTES_MAX, Loader, default_cache_folder
from marginstream.parameters.cache.serialization import pack
from marginstream.parameters.cache.store import Cache
from marginstream.parameters.loading.parser import parse

DAY, DAY_AFTER = "20261224", "20261225"
CODES = {"IDX": "160000018", "JGB": "160000001"}
ERROR_PAGE = b"<!DOCTYPE html><html><body>Session s3cr3t has expired</body></html>"
_FILE_TYPES = {"1100": "I", "1300": "E", "1600": "S", "1800": "N"}


def write(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("".join(f"{row}\r\n" for row in rows).encode())
    return path


def zipped(members, compression=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def bundle(path, files):
    path.write_bytes(zipped({file.name: file.read_bytes() for file in files}))
    return path


def vpf(folder, day=DAY, cycle="1600"):
    rows = [row for group in CODES for row in (f"0,VAR,L01,{group},50,2", f"1,HSRATIO,L01,{group},,GROUP,0")]
    return write(folder / f"VaRParameter_{day}_{cycle}.csv", rows)


def bpf(folder, day=DAY, cycle="1600", group="IDX", scale=1, extra=()):
    code = CODES[group]
    scenarios = [("H", -10), ("H", -20), ("H", 5), ("H", 7), ("S", -100), ("S", -1), ("S", 3)]
    rows = [
        f"0,DATE,{day},{_FILE_TYPES[cycle]}",
        f"1,INSTRUMENT,{code},{group},{group}F,FUT,,202703,,,1000,{group},H",
        f"2,PRICE,{code},100",
        *(f"3,HSPL,{code},2020010{n},{kind},{value * scale}" for n, (kind, value) in enumerate(scenarios, 1)),
        *extra,
    ]
    return write(folder / f"BPF_{group}_{day}_{cycle}.csv", rows)


def apf(folder, day=DAY, cycle="1600", threshold=31000):
    rows = [
        f"0,DATE,{day}",
        "1,BPL,L01,IDX,6000",
        f"2,THRESHOLD,L01,IDX,LIQ,{threshold},10",
        "3,RATIO,L01,IDX,,GROUP,0",
        f"4,ADJUSTMULTIPLIER,IDX,IDXF,FUT,,202703,,,{CODES['IDX']},IDX,1,,,,,,,,",
    ]
    return write(folder / f"APF_{day}_{cycle}.csv", rows)


def spf(folder, day=DAY):
    rows = [f"0,DATE,{day}", "1,THRESHOLD,IDX,0", f"2,UNITPL,{CODES['IDX']},#01,-1000000"]
    return write(folder / f"SPF_{day}_1700.csv", rows)


def published(folder, long=44, short=5, day=DAY, extra=()):
    header = "Instrument Code,Product Group Code,Margin for 1 Short,Margin for 1 Long"
    return write(folder / f"All-Instruments-VaR_{day}_1600.csv", [header, f"{CODES['IDX']},IDX,{short},{long}", *extra])


def deliver(folder, day=DAY, cycle="1600", scale=1):
    """A cycle's VPF, two BPFs and APF."""
    return [
        vpf(folder, day, cycle),
        *(bpf(folder, day, cycle, group, scale) for group in CODES),
        apf(folder, day, cycle),
    ]


def span_start(folder, name, day=DAY, house="NSCCL", settled=0, created="1000"):
    """Enough of a SPAN file to be chosen by."""
    head = f"<spanFile><fileFormat>4.00</fileFormat><created>{day}{created}</created><pointInTime><date>{day}</date>"
    return write(folder / name, [f"{head}<isSetl>{settled}</isSetl><clearingOrg><ec>{house}</ec>"])


def reference(path, uri=None):
    return FileReference(uri or path.as_uri(), hashlib.sha256(path.read_bytes()).hexdigest())


def event_for(paths, house="JSCC", **options):
    return ParameterEvent(house=house, files=tuple(map(reference, paths)), options=options)


def cached(*paths):
    """Parses the files into the cache, so that a Loader need not start a child process for them."""
    cache = Cache(default_cache_folder(), CACHE_BYTES_MAX)
    for path in paths:
        with path.open("rb") as file:
            cache.put(reference(path).sha256, pack(parse(file, path.name)), print)
    return paths


def load_as_worker(paths):
    return asyncio.run(Loader([], default_cache_folder(), CACHE_BYTES_MAX, 1).load(event_for(cached(*paths))))


def names(files):
    """Of paths, or of an event's files."""
    return sorted(str(getattr(file, "uri", file)).rpartition("/")[2] for file in getattr(files, "files", files))


def amounts(version, quantity=1, group="IDX"):
    row = version.parameters.find(CODES[group])
    portfolio = (version.parameters.silo_of(row), [Entry(row, Kind.NET, quantity)])
    return margin_from_scratch(version.parameters, [portfolio])[0].var
