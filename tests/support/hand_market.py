"""A VaR set small enough to margin by hand, and JSCC's position layout as typed from its specification.

The tail is the worst 3 of 4 historical and the 2 worst stress scenarios:

    FUTURE long    (100,000 + 20,000 + 10,000) / 3 = 43,333.3 a lot, rounded up on the total
    FUTURE short   (7,000 + 5,000 + 3,000) / 3     =  5,000
    BOND either    (900 + 600 + 300) / 3           =    600
    CALL short     never less than its value       = 24,500
"""

FUTURE, CALL, BOND = "169120019", "139123818", "1661200B3"

HEADER_NAMES = "RequestID,Version,SentTime,BusinessDate,CycleCode,RunNumber,Time"
ACCOUNT_NAMES = (
    "id,Currency,CustomerAccountType,OmnibusIndicator,ParentPortfolioID,Memo,ClearingFirmID,AccountID,AccountName,"
    "OriginType,FundSegregationType,CustomerAccountType2"
)
POSITION_NAMES = (
    f"{ACCOUNT_NAMES},NetPosition,NakedLongQuantity,NakedShortQuantity,ClearingOrganizationID,ExchangeID,ProductCode,"
    "ProductType,ContractPeriodCode,PutCallIndicator,Strike,UnderlyingPeriodCode,JSCCInstrumentCode"
)
RESULT_NAMES = (
    f"{ACCOUNT_NAMES},Silo,VaRMargin,Add_onCharge,MarginRequirement,Ref_VaRMarginWithSign,Ref_NetOptionValue,"
    "VaRRisk,SAM"
)
DESCRIBED_FUTURE = {
    "JSCCInstrumentCode": "",
    "ProductCode": "NK225MF",
    "ProductType": "FUT",
    "ContractPeriodCode": "202712",
}

_SCENARIOS = ("20260101,H", "20260102,H", "20260105,H", "20260106,H", "20081010,S", "20110315,S", "20200313,S")
_UNIT_PNL = {
    FUTURE: (-10_000, -20_000, 5000, 7000, -100_000, -1000, 3000),
    CALL: (1, 1, 1, 1, 1, 1, 1),
    BOND: (-600, -300, 300, 600, -900, 0, 900),
}


def write_market(folder):
    files = {
        "VaRParameter_20261224_1600.csv": ["0,VAR,L01,IDX,50,2", "0,VAR,L01,JGB,50,2"],
        "BPF_IDX_20261224_1600.csv": [
            "0,DATE,20261224,S",
            f"1,INSTRUMENT,{FUTURE},NK225,NK225MF,FUT,,202712,,,100,IDX,H",
            f"1,INSTRUMENT,{CALL},NK225,NK225E,OOP,C,202712,202712,38000.0000,1000,IDX,H",
            f"1,INSTRUMENT,{BOND},JGBL,JGBLF,FUT,,202712,,,1000000,JGB,H",
            f"2,PRICE,{FUTURE},38000",
            f"2,PRICE,{CALL},24.5",
            f"2,PRICE,{BOND},140",
            *(
                f"3,HSPL,{code},{scenario},{pnl}"
                for code, values in _UNIT_PNL.items()
                for scenario, pnl in zip(_SCENARIOS, values, strict=True)
            ),
        ],
    }
    for name, lines in files.items():
        (folder / name).write_bytes(crlf(lines).encode())
    return folder


def crlf(lines):
    return "".join(f"{line}\r\n" for line in lines)


def record(**cells):
    usual = {"Currency": "JPY", "ClearingFirmID": "99999", "AccountID": "A", "JSCCInstrumentCode": FUTURE}
    return ",".join(str((usual | cells).get(name, "")) for name in POSITION_NAMES.split(","))


def position_csv(*records, header=",,,2026-12-24,EOD,,"):
    return crlf([HEADER_NAMES, header, POSITION_NAMES, *records])
