"""Files typed from the examples in JSCC's specification, so that they share no mistake with the writer."""

import io

import pytest

from marginstream.errors import InputError
from marginstream.formats.jscc import parameters

VPF = """\
#Record ID,Record Name,Level,Aggregation Group,Confidence Level,Stress Scenario Number
0,VAR,L02,ENG_FU,99.75,4
#Record ID,Record Name,Level,Aggregation Group,Parent Aggregation Group,Type,Number of Param
1,HSRATIO,L01,ENG,,OFFSET_LIMIT,2,a,0.6,b,0.4
1,HSRATIO,L02,ENG_FU,ENG,GROUP,0,,,,
#Record ID,Record Name,Level,Aggregation Group,Parent Aggregation Group,Type,Number of Param
2,ASRATIO,L02,ENG_FU,ENG,OFFSET_LIMIT,2,b,0.25,a,1
2,ASRATIO,L01,ENG,,GROUP,0
"""

BPF = """\
0,DATE,20210128,S
1,INSTRUMENT,136609020,NK225,NK225E,OOP,C,202012,202012,22000.0000,1000,IDX,H
1,INSTRUMENT,169120019,NK225,NK225MF,FUT,,202412,,,100,IDX,H
1,INSTRUMENT,1661200B3,TWPL,TWPLF,FUT,,202112,,,24000,ENG_EL,A
1,INSTRUMENT,999999999,TWPL,TWPLF,FUT,,2021124,,,2.5,ENG_EL,A
2,PRICE,136609020,150.12
2,PRICE,169120019,28000
2,PRICE,1661200B3,0
2,PRICE,999999999,-37.63
3,HSPL,136609020,20210610,H,150
3,HSPL,136609020,20210611,H,1000
3,HSPL,136609020,20210610,S,420000
3,HSPL,169120019,20210610,H,-31
3,HSPL,169120019,20210611,H,0
3,HSPL,169120019,20210610,S,-250000
4,BPL,L01,ENG,99999
5,ADJUSTMULTIPLIER,999999999,ENG,0.5,ENG_EL,0.5,ENG_EL_TE,1,ENG_EL_TE_TEBL,1,,
6,SFR,TWPL,9999
7,ASPL,1661200B3,#01,11314,0.8
7,ASPL,1661200B3,#02,-11314,1
7,ASPL,999999999,#01,7,-0.125
7,ASPL,999999999,#02,-7,0.0
"""

APF = """\
0,DATE,20210128
1,BPL,L03,ENG_EL,6000
2,THRESHOL,L02,ENG_EL,LIQ,31000,10
2,THRESHOLD,L02,ENG_EL,OCON,500,10
2,THRESHOLD,L01,IDX,FCON,70,10
3,RATIO,L01,ENG,,OFFSET_LIMIT,2,a,0.6,b,0.4
3,RATIO,L02,ENG_EL,ENG,GROUP,0,,,,
4,ADJUSTMULTIPLIER,TEBL,TEBLF,FUT,,202112,,,1661200B3,ENG,0.85,ENG_EL,0.9,ENG_EL_TE,1,ENG_EL_TE_TEBL,1,,
4,ADJUSTMULTIPLIER,NK225,NK225E,OOP,P,202012,202012,22000.0000,,IDX,-0.31,,,,,,,,
"""

SPF = """\
0,DATE,20210128
1,THRESHOLD,IDX,100000000
1,THRESHOLD,JGB,0
2,UNITPL,160120017,#01,784901
2,UNITPL,160120017,#02,-784901
2,UNITPL,169120019,#01,78490
2,UNITPL,169120019,#02,-78490
"""

ALL_INSTRUMENTS = """\
Instrument Code,Product Group Code,Strike Price,Margin for 1 Short,Margin for 1 Long
136609020,NK225,22000,420000,0
169120019,NK225,-,31,250000
"""

SAMPLES = {"vpf": VPF, "bpf": BPF, "apf": APF, "spf": SPF, "all-instruments": ALL_INSTRUMENTS}


def encoded(text):
    return text if isinstance(text, bytes) else text.replace("\n", "\r\n").encode()


def read(kind, text, warn=pytest.fail):
    return parameters.read(kind, io.BytesIO(encoded(text)), "sample.csv", warn)


def refusal(kind, text):
    with pytest.raises(InputError) as raised:
        read(kind, text)
    assert raised.value.file == "sample.csv"
    return raised.value


def cells(tables):
    """Each value, with its delta's digits if it has one, by code and scenario."""
    return {
        (code, *key): (int(table.values[row, column]), None if table.deltas is None else int(table.deltas[row, column]))
        for table in tables
        for row, code in enumerate(table.codes)
        for column, key in enumerate(table.keys)
    }


def content(value):
    """A record as plain values, without what depends on where its lines stood."""
    if hasattr(value, "delta_decimals"):
        return value.keys, value.delta_decimals, cells([value])
    if names := getattr(value, "__struct_fields__", None) or getattr(value, "_fields", None):
        return {name: content(getattr(value, name)) for name in names if name != "line"}
    if isinstance(value, tuple) and value and hasattr(value[0], "line"):
        return {item.code: content(item) for item in value}
    if isinstance(value, tuple):
        return [content(item) for item in value]
    if isinstance(value, dict):
        return {key: content(item) for key, item in value.items()}
    return value
