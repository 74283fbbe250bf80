"""Matches a portfolio to the instruments of a parameter set, and totals its margin over all silos."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any

from msgspec.structs import replace

from marginstream.analysis.answers import AccountMargin, SiloMargin, Total
from marginstream.analysis.marked import MarkedPortfolio
from marginstream.analysis.portfolio import NO_TRADING, Money, Portfolio
from marginstream.analysis.remembered_cases import RememberedCases
from marginstream.book.alerts import Coverage, is_ok
from marginstream.book.positions import key_of
from marginstream.book.records import NOT_ALERTED
from marginstream.book.rules.unresolved import reasons_unpriced
from marginstream.book.valuation.long_options import MarkOf, long_options, loss_beyond_saving, loss_on, saved_in_silo
from marginstream.book.valuation.marks import Marks
from marginstream.messages import Amount, Contract, Identifier, Instrument, Status, detail_field, identifier_of
from marginstream.messages.limits import UNPRICED_LISTED_MAX
from marginstream.messages.money import from_billionths
from marginstream.methods import UNKNOWN, Calculator, Kind, Margin, Version
from marginstream.methods.holding import Holding, Key, Trial
from marginstream.methods.house_rules import NO_RULES, SiloRules
from marginstream.methods.shares import whole_parts
from marginstream.plugins.registry import method_of

# The cache has no real limit, so that every holding gets a slot. Memory is taken only as it is used.
_CACHE_BYTES_MAX = 2**40
# Kinds from this one on mark a position's account type, and are not quantities.
_FIRST_MARK = Kind.AS_MEMBER

Unpriced = Mapping[tuple[Identifier, Kind], int]


class Prepared:
    """A portfolio margined under a version. Keep it until either changes, and use it from one thread at a time.

    A marked account has no headroom until it has been given `marks`, which are under the same version. Portfolios
    that are margined only once are quicker if they share a `calculator` that has no cache.
    """

    def __init__(
        self, version: Version, portfolio: Portfolio, marks: Marks | None = None, calculator: Calculator | None = None
    ) -> None:
        self.version = version
        self.method = method_of(version.parameters)
        self.portfolio = portfolio
        self.unpriced: Counter[tuple[Identifier, Kind]] = Counter()
        # The largest orders that have been found to fit under `sized_for`, by position, direction and limit price.
        self.largest_sizes: dict[tuple[Key, int, int | None], int] = {}
        self.sized_for = NO_TRADING
        self.marked: MarkedPortfolio | None = None
        self._valued_at: tuple[Marks, int, bool] | None = None
        self._calculator = calculator or version.parameters.calculator(_CACHE_BYTES_MAX)
        self._meanings: dict[Identifier, int | Identifier] = {}
        self._holdings: dict[int, Holding] = {}
        self.holdings = [self._hold(silo, positions) for silo, positions in sorted(self._assign_to_silos().items())]
        self.margin = self.total({holding: holding.margin for holding in self.holdings}, self.unpriced)
        if marks is not None:
            self.revalue(marks)

    @property
    def collateral(self) -> Money | None:
        """What the margin is set against, which for a marked account is its equity."""
        if self.portfolio.marked is None:
            return self.portfolio.collateral
        return None if (equity := self.margin.equity) is None else Money(equity.equity, equity.currency)

    @property
    def marks(self) -> Marks:
        """The marks that it was last given, or else the parameter set's own prices."""
        return self._valued_at[0] if self._valued_at else Marks(self.version)

    @cached_property
    def worst_cases(self) -> RememberedCases:
        return RememberedCases(self.version.parameters)

    def revalue(self, marks: Marks) -> None:
        """Takes the marks for equity and for orders. Call it again before any question if they may have moved."""
        if self._valued_at == (marks, marks.sequence, marks.is_stale):
            return
        self._valued_at = marks, marks.sequence, marks.is_stale
        self.largest_sizes.clear()
        if self.portfolio.marked is None:
            return
        if self.marked is None or self.marked.marks is not marks:
            self.marked = MarkedPortfolio(self.portfolio, marks)
        self.margin = self._with_headroom(self.margin, None)

    def resolve(self, instrument: Instrument) -> int | Identifier:
        """Returns the row that a trade of this account would go to, or the identifier under which it is unpriced."""
        return self.meaning_of(identifier_of(instrument))

    def meaning_of(self, identifier: Identifier) -> int | Identifier:
        if (meaning := self._meanings.get(identifier)) is not None:
            return meaning
        if (row := self.version.parameters.find(identifier)) >= 0:
            return row
        if row == UNKNOWN and isinstance(identifier, Contract):
            # An expired contract can be closed under a description that leaves out its optional parts.
            expired = (held for held, _ in self.unpriced if isinstance(held, Contract))
            return next(filter(identifier.agrees_with, expired), identifier)
        return identifier

    def holding_of(self, row: int) -> Holding:
        """Returns the holding in the row's silo, which is flat if the account has nothing there."""
        silo = self.version.parameters.silo_of(row)
        return self._holdings.get(silo) or self._hold(silo, {})

    def holding_after(self, holding: Holding, trades: Trial, *, with_rules: bool) -> Holding:
        """Returns what the trades would leave of a holding."""
        positions = {(row, kind): quantity for row, kind, quantity in holding.entries(trades)}
        rules = self.rules_of(holding) if with_rules else None
        return Holding(self.version.parameters, self._calculator, holding.silo, positions, self.portfolio.terms, rules)

    def rules_of(self, holding: Holding) -> SiloRules | None:
        return self._rules_in(holding.silo)

    def cost_of(self, trades: Trial, after: Trial | None = None) -> Amount:
        """Returns what the trades, done after some others, take from equity. They leave collateral as it is."""
        return self.marked.cost_of(trades, after or {}) if self.marked else 0

    def total(
        self, margins: Mapping[Holding, Margin], unpriced: Unpriced, trades: Trial | None = None
    ) -> AccountMargin:
        """Totals the margins that some trades would leave, or by default those of the account as it is."""
        lacking = list(
            {identifier: None for (identifier, kind), lots in unpriced.items() if lots and kind < _FIRST_MARK}
        )
        causes = [reason.text for reason in reasons_unpriced(lacking, self.version.parameters)] if lacking else []
        doubt = "; ".join(filter(None, [*causes, self.portfolio.doubt]))
        silos = [self._silo_margin(*pair, doubt) for pair in sorted(margins.items(), key=lambda pair: pair[0].silo)]
        reasons = [doubt, *(margin.reason for margin in margins.values())]
        reason = "; ".join(dict.fromkeys(filter(None, reasons))) or None
        failed = any(silo.status == "failed" for silo in silos)
        status: Status = "failed" if failed else "incomplete" if reason else "complete"
        totals = _totals(silos) or [Total(self.version.parameters.flat(self.portfolio.terms).currency, 0, 0)]
        listed = [each if isinstance(each, str) else each.description() for each in lacking[:UNPRICED_LISTED_MAX]]
        return self._with_headroom(AccountMargin(status, reason, totals, None, silos, listed), trades)

    def contributions(self, holding: Holding) -> tuple[dict[Key, Amount], Any]:
        """Returns each position's share of the requirement, which add up to it exactly, and the method's workings."""
        margin, parameters, terms = holding.margin, self.version.parameters, self.portfolio.terms
        if margin.requirement is None:
            return {}, None
        if (breakdown := self.method.explain(parameters, holding.silo, holding.entries(), terms, margin)) is None:
            return {}, None
        shares, workings, decimals = breakdown
        units = whole_parts([share * 10**decimals for share in shares.values()], int(margin.requirement * 10**decimals))
        amounts: list[Amount] = [Decimal(f"{count}e-{decimals}") if decimals else count for count in units]
        return dict(zip(shares, amounts, strict=True)), workings

    def instrument_at(self, row: int) -> Instrument:
        return self.method.instrument_at(self.version.parameters, row)

    def name_at(self, row: int) -> str:
        """Names an instrument for people: its product, type, period, right and strike."""
        return " ".join(filter(None, self.version.parameters.contract(row)[:5]))

    def ignored_option_loss(
        self, margin: AccountMargin, trades: Trial | None, worth: Money, mark_at: MarkOf, since: MarkOf | None = None
    ) -> Amount:
        """Takes the account's margin and worth after any trades, and the marks by row.

        The loss starts from the marks `since`, or by default from the parameter set's prices.
        """
        version, account, terms = self.version, self.portfolio.account, self.portfolio.terms
        owed, thresholds = margin.owed_in(worth.currency), (version.rules or NO_RULES).thresholds(account)
        if owed is None or is_ok(NOT_ALERTED, Coverage(owed, worth.amount, worth.currency), thresholds):
            return 0
        held = []
        for silo in margin.silos:
            number = version.parameters.silos.index(silo.silo)
            own = {key: lots for key, lots in (trades or {}).items() if version.parameters.silo_of(key[0]) == number}
            held.append((self._holdings[number].entries(own), silo.owed() or 0))
        positions = {key_of(row, kind): quantity for entries, _ in held for row, kind, quantity in entries}
        options, credit = long_options(positions, mark_at, worth.currency), terms.long_option_value
        loss = loss_on(options, mark_at, credit) - (loss_on(options, since, credit) if since else 0)
        beyond = loss_beyond_saving(
            loss, lambda: [saved_in_silo(version, account, terms, entries, options, owed) for entries, owed in held]
        )
        return from_billionths(max(0, beyond or 0))

    def _with_headroom(self, margin: AccountMargin, trades: Trial | None) -> AccountMargin:
        collateral = None if self.portfolio.marked else self.portfolio.collateral
        if self.marked is not None:
            equity = self.marked.describe(self.marked.equity(trades))
            worth = Money(equity.equity, equity.currency)
            if ignored := self.ignored_option_loss(margin, trades, worth, self.marked.mark_at):
                equity = replace(equity, ignored_option_loss=ignored)
            margin = replace(margin, headroom=None, equity=equity)
            collateral = None if equity.status == "incomplete" else Money(equity.equity + ignored, equity.currency)
        if collateral is None or (owed := margin.owed_in(collateral.currency)) is None:
            return margin
        return replace(margin, headroom=collateral.amount - owed)

    def _assign_to_silos(self) -> dict[int, dict[Key, int]]:
        """Returns the priced positions by silo. Records the others, and what each identifier means to the account."""
        parameters = self.version.parameters
        silos: defaultdict[int, Counter[Key]] = defaultdict(Counter)
        for held in self.portfolio.positions:
            row = parameters.find(held.instrument)
            if row >= 0:
                silos[parameters.silo_of(row)][row, held.kind] += held.quantity
            else:
                self.unpriced[held.instrument, held.kind] += held.quantity
            for identifier in held.identifiers:
                self._meanings[identifier] = row if row >= 0 else held.instrument
        open_ones = {silo: {key: lots for key, lots in each.items() if lots} for silo, each in silos.items()}
        return {silo: positions for silo, positions in open_ones.items() if positions}

    def _hold(self, silo: int, positions: Mapping[Key, int]) -> Holding:
        parameters, terms = self.version.parameters, self.portfolio.terms
        holding = Holding(parameters, self._calculator, silo, positions, terms, self._rules_in(silo))
        self._holdings[silo] = holding
        return holding

    def _rules_in(self, silo: int) -> SiloRules | None:
        rules = self.version.rules
        return None if rules is None else rules.for_silo(self.portfolio.account, self.version.parameters.silos[silo])

    def _silo_margin(self, holding: Holding, margin: Margin, doubt: str) -> SiloMargin:
        status, reason = margin.status, margin.reason
        if doubt and status == "complete":
            status, reason = "incomplete", doubt
        name = self.version.parameters.silos[holding.silo]
        return SiloMargin(
            name,
            margin.currency,
            status,
            margin.requirement,
            margin.house_requirement,
            assumed=margin.assumed,
            reason=reason,
            **detail_field(margin.detail),
        )


def _totals(silos: list[SiloMargin]) -> list[Total]:
    totals = []
    for currency in dict.fromkeys(silo.currency for silo in silos):
        own = [silo for silo in silos if silo.currency == currency]
        totals.append(Total(currency, sum(s.requirement or 0 for s in own), sum(s.owed() or 0 for s in own)))
    return totals
