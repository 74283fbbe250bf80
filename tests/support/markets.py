"""JSCC parameter files so small that every margin can be worked in the head."""

from typing import NamedTuple

from marginstream.synthetic.var.dataset import today_in_tokyo


class Future(NamedTuple):
    """One lot, long or short, costs `risk`. Within a silo, longs and shorts offset in full."""

    risk: int
    silo: str = "IDX"
    period: str = "202703"
    product: str | None = None


# Margin = |sum of quantity × risk| in each silo.
FUTURES = {"N1": Future(1000), "N2": Future(100), "J1": Future(70, "JGB")}


def write_market(folder, futures=FUTURES, date="20260601"):
    """Returns the folder. Unless it is given one, a future's product is its code."""
    folder.mkdir(parents=True, exist_ok=True)
    vpf = [f"0,VAR,L01,{silo},50,0" for silo in sorted({future.silo for future in futures.values()})]
    bpf = [f"0,DATE,{date},S"]
    for code, one in futures.items():
        bpf.append(f"1,INSTRUMENT,{code},{one.silo},{one.product or code},FUT,,{one.period},,,1000,{one.silo},H")
    bpf += [f"2,PRICE,{code},100" for code in futures]
    for code, one in futures.items():
        bpf += [f"3,HSPL,{code},20200101,H,{-one.risk}", f"3,HSPL,{code},20200102,H,{one.risk}"]
    (folder / f"VaRParameter_{date}_1600.csv").write_text("\r\n".join(vpf) + "\r\n", newline="")
    (folder / f"BPF_IDX_{date}_1600.csv").write_text("\r\n".join(bpf) + "\r\n", newline="")
    return folder


def todays_market(folder, futures=FUTURES):
    """Writes the market with today's date, since a real desk reports old parameters as out of date."""
    return write_market(folder, futures, f"{today_in_tokyo():%Y%m%d}")
