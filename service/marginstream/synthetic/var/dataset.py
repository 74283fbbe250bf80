"""Writes a synthetic day of JSCC's VaR method: parameter files, a position file and trades."""

import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta, timezone
from itertools import chain, groupby
from pathlib import Path

from marginstream.formats.jscc.layouts import NEWLINE
from marginstream.formats.positions.columns import ACCOUNT, CODE, DESCRIPTION, HEADER, NAKED, NET
from marginstream.messages import DEFAULT_HOUSE, AccountId, Position, Trade, encode_lines
from marginstream.synthetic.accounts import (
    ACCOUNT_COUNTS,
    BUSINESS_DATE,
    FIRM,
    TRADE_COUNTS,
    Account,
    Size,
    make_accounts,
    write_changes,
)
from marginstream.synthetic.var import parameter_files
from marginstream.synthetic.var.as_var_table import read_as_var_table
from marginstream.synthetic.var.catalogue import CATALOGUE
from marginstream.synthetic.var.contracts import Series, list_series
from marginstream.synthetic.var.equity_files import equity_files, futures_prices
from marginstream.synthetic.var.orders import order_lines

_JST = timezone(timedelta(hours=9))
_NIGHT_SESSION = time(17, tzinfo=_JST)
_POSITION_COLUMNS = (*ACCOUNT, NET, *NAKED, "ClearingOrganizationID", "ExchangeID", *DESCRIPTION, CODE)


def today_in_tokyo() -> date:
    return datetime.now(_JST).date()


def latest_close_in_tokyo() -> date:
    """Returns the last day whose closing files, those of 16:00, are out. Any quote from now on is newer than they."""
    return (datetime.now(_JST) - timedelta(hours=16)).date()


def write_var(
    folder: Path, size: Size, seed: int, parameter_date: date = BUSINESS_DATE, today: date = BUSINESS_DATE
) -> None:
    """Fills `folder` with `parameters/`, `positions.csv`, `changes.jsonl`, `orders.jsonl` and `equity/`.

    The instruments, positions and trades are those of `today`, whatever date the parameter files are given.
    """
    listed = list_series(CATALOGUE, today, size)
    write_parameters(folder, listed, seed, today=parameter_date)
    codes, weights = zip(*popularity(listed), strict=True)
    accounts = make_accounts(codes, ACCOUNT_COUNTS[size], seed, weights=weights)
    _write(folder / "positions.csv", _position_file(accounts, today))
    write_changes(folder / "changes.jsonl", accounts, TRADE_COUNTS[size], seed, datetime.combine(today, _NIGHT_SESSION))
    # The nearest Nikkei future is listed first. Orders that are later than the set's day would find it out of date.
    orders = order_lines(*next(futures_prices(listed, 0)), datetime.combine(parameter_date, _NIGHT_SESSION))
    (folder / "orders.jsonl").write_bytes(encode_lines(orders))
    (folder / "equity").mkdir(exist_ok=True)
    for name, lines in equity_files(listed, accounts, seed).items():
        _write(folder / "equity" / name, (line + NEWLINE for line in lines))


def write_parameters(
    folder: Path, listed: Sequence[Series], seed: int, scenario_scale: int = 1, today: date = BUSINESS_DATE
) -> None:
    """Fills `folder/parameters/`, with `scenario_scale` times the usual HS-VaR scenarios."""
    parameters = _write_bpfs(folder, listed, today, seed, scenario_scale)
    _write(
        parameters / f"VaRParameter_{today:%Y%m%d}_1600.csv", parameter_files.vpf([each.underlying for each in listed])
    )
    _write(parameters / f"APF_{today:%Y%m%d}_1600.csv", parameter_files.apf(listed, today))
    _write(parameters / f"SPF_{today:%Y%m%d}_1700.csv", parameter_files.spf(listed, today))


def write_var_table(folder: Path, table: Path) -> None:
    """Writes a day for the futures of JSCC's AS-VaR table, with an account long one lot in each product group.

    There is no APF or SPF and no limit on offsets, since the table gives none.
    """
    today, underlyings = read_as_var_table(table)
    listed = list_series(underlyings, today, "small")
    parameters = _write_bpfs(folder, listed, today, seed=0)
    _write(parameters / f"VaRParameter_{today:%Y%m%d}_1600.csv", parameter_files.vpf(underlyings, limit_offsets=False))
    nearest: dict[str, str] = {}
    for series in listed:
        nearest.setdefault(series.underlying.product_group, series.codes[0])
    accounts = [Account(AccountId(DEFAULT_HOUSE, FIRM, group), [Position(code, 1)]) for group, code in nearest.items()]
    _write(folder / "positions.csv", _position_file(accounts, today))
    opening = datetime.combine(today, _NIGHT_SESSION)
    trades = [
        Trade(id=f"T-{group}", time=opening, firm=FIRM, account=group, instrument=code, quantity=1)
        for group, code in nearest.items()
    ]
    (folder / "changes.jsonl").write_bytes(encode_lines(trades))


def _write(path: Path, text: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8", newline="") as out:
        out.writelines(text)


def _write_bpfs(folder: Path, listed: Sequence[Series], today: date, seed: int, scenario_scale: int = 1) -> Path:
    parameters = folder / "parameters"
    parameters.mkdir(parents=True, exist_ok=True)
    for file in dict.fromkeys(series.underlying.file for series in listed):
        stem = f"BPF_{file}_{today:%Y%m%d}_1600"
        # A member that is opened by name is dated 1980, so the archive's bytes do not depend on the clock.
        with (
            zipfile.ZipFile(parameters / f"{stem}.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open(f"{stem}.csv", "w") as member,
        ):
            own = [series for series in listed if series.underlying.file == file]
            member.writelines(map(str.encode, parameter_files.bpf(own, today, seed, scenario_scale)))
    return parameters


def popularity(listed: Sequence[Series]) -> Iterator[tuple[str, float]]:
    """Yields each code with its share of positions. Most of a product's share is in near months, near the money."""
    for _, grouped in groupby(listed, key=lambda series: series.product):
        own = list(grouped)
        raw = [
            (abs(delta) * (1 - abs(delta)) + 0.01) / (series.days + 30) ** 2
            for series in own
            for delta in series.deltas()
        ]
        scale = own[0].product.popularity / sum(raw)
        codes = chain.from_iterable(series.codes for series in own)
        yield from ((code, weight * scale) for code, weight in zip(codes, raw, strict=True))


def _position_file(accounts: Iterable[Account], today: date) -> Iterator[str]:
    yield NEWLINE.join((",".join(HEADER), f"SYNTHETIC,,,{today},EOD,,", ",".join(_POSITION_COLUMNS), ""))
    for account in accounts:
        _, firm, name, customer = account.id
        cells = dict.fromkeys(_POSITION_COLUMNS, "") | {
            "id": customer,
            "Currency": "JPY",
            "OmnibusIndicator": "YES" if customer else "NO",
            "ClearingFirmID": firm,
            "AccountID": name,
        }
        for position in account.positions:
            cells.update(NetPosition=str(position.net), JSCCInstrumentCode=str(position.instrument))
            yield ",".join(cells.values()) + NEWLINE
