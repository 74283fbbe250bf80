"""A pre-trade check on a 200-position account, beside an empty route on the same server.

    python -m benchmarks.pre_trade [FOLDER]

FOLDER is the output of `marginstream synth FOLDER --size full`; without it one is made and thrown away.
The desk runs in a process of its own, with no broker. One client on loopback asks the two routes in turn, over one
connection. Each order is for a random instrument, side and size. The account is measured at rest, and with a trade
before every check, which leaves the desk no size that it found earlier. The desk prepares the account again as it
takes the trade in, and that is not timed: a check that came meanwhile would wait for it.
"""

import argparse
import asyncio
import json
import multiprocessing
import statistics
import tempfile
import time
from pathlib import Path
from random import Random

import aiohttp
import numpy as np
from aiohttp import web

from benchmarks.var_market import spread, verdict
from marginstream.desk.web import serve
from marginstream.parameters import load_local
from marginstream.synthetic import write_var
from tests.support.changes import collateral, snapshot, trade
from tests.support.desks import Bench

POSITION_COUNT = 200
RATIO_TARGET = 2
SERVER_SECONDS_MAX = 1800
JSON = {"Content-Type": "application/json"}


async def run_desk(folder, pipe):
    version = load_local([folder], warn=print, note=lambda _: None)
    random, bench = Random(1), Bench(version)
    codes = [instrument.code for instrument in version.parameters.method.instruments]
    held = random.sample(codes, POSITION_COUNT)
    bench.send(snapshot(0, {code: random.choice((-1, 1)) * random.randint(1, 9) for code in held}))
    bench.send(collateral(0, 2 * bench.view.accounts.summary(bench.view.accounts.row(0)).requirement))

    async def empty(request):
        await request.read()
        return web.Response(body=b"{}", content_type="application/json")

    async def take_a_trade(_):
        bench.send(trade(f"T-{bench.offset}", random.choice(held), random.choice((-1, 1))))
        return web.Response()

    app = bench.app()
    app.add_routes([web.post("/empty", empty), web.post("/trade", take_a_trade)])
    async with serve(app, "127.0.0.1", 0) as port:
        pipe.send((port, codes))
        await asyncio.sleep(SERVER_SECONDS_MAX)


def desk_process(folder, pipe):
    asyncio.run(run_desk(folder, pipe))


async def measure(port, codes, random, count, trading):
    """Microseconds by route."""
    times = {"/empty": [], "/v1/pre-trade": []}
    async with aiohttp.ClientSession(f"http://127.0.0.1:{port}", raise_for_status=True) as session:
        for _ in range(count):
            if trading:
                await (await session.post("/trade")).read()
            order = {"instrument": random.choice(codes), "quantity": random.choice((-1, 1)) * random.randint(1, 50)}
            body = json.dumps({"firm": "F", "account": "A", "order": order}).encode()
            for path, taken in times.items():
                started = time.perf_counter()
                async with session.post(path, data=body, headers=JSON) as response:
                    answer = await response.read()
                taken.append((time.perf_counter() - started) * 1e6)
            assert json.loads(answer)["pre_trade"]["headroom_before"] is not None, answer
    return times


def report(port, codes, count, repeats):
    random = Random(2)
    asyncio.run(measure(port, codes, random, 200, trading=False))
    for title, trading in (("at rest", False), ("after a trade", True)):
        runs = [asyncio.run(measure(port, codes, random, count, trading)) for _ in range(repeats)]
        print(f"{title}, µs:")
        for share in (50, 99):
            empty, ours = ([np.percentile(run[path], share) for run in runs] for path in runs[0])
            ratios = [a / b for a, b in zip(ours, empty, strict=True)]
            print(f"  p{share}  pre-trade {spread(ours)}  empty {spread(empty)}  ratio {spread(ratios)}")
        print(f"  target at p99: {RATIO_TARGET}× or less, {verdict(statistics.median(ratios) <= RATIO_TARGET)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--requests", type=int, default=2000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="marginstream-bench-") as scratch:
        if arguments.folder is None:
            write_var(Path(scratch), "full", 1)
        spawning = multiprocessing.get_context("spawn")
        ours, theirs = spawning.Pipe()
        folder = (arguments.folder or Path(scratch)) / "parameters"
        desk = spawning.Process(target=desk_process, args=(folder, theirs), daemon=True)
        desk.start()
        theirs.close()
        try:
            report(*ours.recv(), arguments.requests, arguments.repeats)
        finally:
            desk.kill()


if __name__ == "__main__":
    main()
