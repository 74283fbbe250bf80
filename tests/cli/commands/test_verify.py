import pytest
import typer

from marginstream.cli.options.inputs import parse_options
from tests.parameters.deliveries import bpf, deliver, published, vpf, write
from tests.support.in_process import command


def test_equal_figures_pass_and_what_was_not_compared_is_counted(tmp_path):
    deliver(tmp_path), published(tmp_path, extra=["999999999,SSO,1,1"])
    done = command("verify", "-p", tmp_path)
    assert done.out == ""
    assert "2 lots compared with All-Instruments-VaR_20261224_1600.csv: 2 equal" in done.err
    assert "1 published instruments are in none of the BPFs: 999999999" in done.err
    assert "1 instruments are not in All-Instruments-VaR" in done.err


def test_differences_are_listed_with_the_lower_and_larger_first(tmp_path):
    deliver(tmp_path), published(tmp_path, long=30, short=6, extra=["160000001,JGB,5,50"])
    assert command("verify", "-p", tmp_path, status=3).out.splitlines() == [
        "instrument,side,outcome,jscc,ours,difference,detail",
        "160000001,long,lower,50,44,-6,",
        "160000018,short,lower,6,5,-1,",
        "160000018,long,higher,30,44,14,",
    ]


def test_without_published_figures_it_says_that_none_was_compared(tmp_path):
    deliver(tmp_path), deliver(tmp_path, cycle="1100")
    said = command("verify", "-p", tmp_path, "--cycle", "1100").err
    assert "parameters: APF_20261224_1100.csv, BPF_IDX_20261224_1100.csv" in said
    assert "no figure was compared" in said


def test_a_set_on_which_a_lot_cannot_be_margined_does_not_pass(tmp_path):
    bpf(tmp_path)
    write(tmp_path / "groups.csv", ["0,VAR,L01,IDX,50,4", "1,HSRATIO,L01,IDX,,GROUP,0"])
    assert "2 lots cannot be margined" in command("verify", "-p", tmp_path, status=3).err


def test_figures_for_none_of_the_instruments_prove_nothing(tmp_path):
    vpf(tmp_path), bpf(tmp_path, group="JGB"), published(tmp_path)
    assert "lists none of the set's instruments" in command("verify", "-p", tmp_path, status=1).err


@pytest.mark.parametrize("options", [["add_on"], ["=max"], ["add_on=max", "add_on=sum"]])
def test_a_malformed_option_is_wrong_usage(options):
    with pytest.raises(typer.BadParameter):
        parse_options(options)


def test_a_set_in_doubt_is_not_called_whole(tmp_path):
    vpf(tmp_path)
    bpf(tmp_path, "20261124").rename(tmp_path / "BPF_IDX_20261224_1600.csv")
    said = command("verify", "-p", tmp_path).err
    assert "DATE record says 2026-11-24" in said
    assert "is whole" not in said


def test_a_set_whose_results_would_be_incomplete_is_not_called_whole(tmp_path):
    vpf(tmp_path), bpf(tmp_path)
    write(tmp_path / "SPF_20261224_1700.csv", ["0,DATE,20261224", "1,THRESHOLD,IDX,0", "2,UNITPL,999999999,#01,-1"])
    said = command("verify", "-p", tmp_path).err
    assert "2 lots would be incomplete" in said
    assert "is whole" not in said


def test_a_negative_published_figure_is_compared_with_the_signed_margin(tmp_path):
    # The option is worth 9 in every scenario, so it has no risk and its margin is its value.
    vpf(tmp_path), published(tmp_path, long=-9, short=9)
    rows = ["0,DATE,20261224,S", "1,INSTRUMENT,160000018,IDX,IDXE,OOP,C,202703,202703,100,1,IDX,H"]
    rows += ["2,PRICE,160000018,9", *(f"3,HSPL,160000018,2020010{n},{kind},9" for n, kind in enumerate("HHSS", 1))]
    write(tmp_path / "BPF_IDX_20261224_1600.csv", rows)
    assert ": 2 equal" in command("verify", "-p", tmp_path).err
