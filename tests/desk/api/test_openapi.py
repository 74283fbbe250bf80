"""The OpenAPI document is current, and the desk keeps to it."""

import asyncio
import sys
from pathlib import Path
from subprocess import PIPE, STDOUT

from marginstream.desk.api.openapi import document
from marginstream.desk.api.routes import ROUTES
from tests.support.changes import collateral, snapshot

OPENAPI = Path(__file__).parents[3] / "schemas" / "openapi.json"


def test_the_committed_document_is_current():
    assert OPENAPI.read_bytes() == document(), "run `make schemas`"


async def test_schemathesis_finds_no_fault(bench, tmp_path):
    """The only parameter root is an empty folder, so no address that it makes up for a preview is fetched."""
    bench.send(snapshot(0, {"N1": 2, "J1": -1}), collateral(0, 5000))
    (root := tmp_path / "root").mkdir()
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"query.firm" = "F"\n"query.account" = "A"\n')
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    flags = ("--phases", "fuzzing", "--max-examples", "6", "--seed", "1", "--checks", checks)
    patience = ("--suppress-health-check", "all", "--request-timeout", "120")
    async with bench.serve(roots=[root]) as url:
        arguments = ("-m", "schemathesis.cli", "run", OPENAPI, "--url", url, *flags, *patience)
        run = await asyncio.create_subprocess_exec(sys.executable, *arguments, cwd=tmp_path, stdout=PIPE, stderr=STDOUT)
        output, _ = await run.communicate()
    assert run.returncode == 0, output.decode()
    assert f"Tested: {len(ROUTES)}".encode() in output, output.decode()
