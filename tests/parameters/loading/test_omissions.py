from marginstream.parameters import load_local
from marginstream.synthetic import write_var


def test_a_vpf_cut_at_a_lines_end_is_not_taken_in_silence(tmp_path):
    write_var(tmp_path, "small", 1)
    (vpf,) = (tmp_path / "parameters").glob("VaRParameter*")
    vpf.write_bytes(vpf.read_bytes().partition(b"\r\n2,")[0].rpartition(b"\r\n")[0] + b"\r\n")
    warnings = []
    load_local([tmp_path / "parameters"], warn=warnings.append, note=print)
    assert any(f"{vpf.name} has no ASRATIO record" in warning for warning in warnings)
