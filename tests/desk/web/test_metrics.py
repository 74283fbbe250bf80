"""The desk's metrics, which anyone who can reach it may read."""

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from tests.desk.accounts import account

TOKEN = "a-token-for-this-test"


async def test_metrics_show_how_current_the_desk_is_and_nothing_of_its_accounts(bench):
    async def scraped():
        async with session.get("/metrics") as response:
            samples = (
                one for family in text_string_to_metric_families(await response.text()) for one in family.samples
            )
            return {(one.name, *one.labels.values()): one.value for one in samples if "_desk_" in one.name}

    async with bench.serve(token=TOKEN) as url, aiohttp.ClientSession(url) as session:
        without_accounts = await scraped()
        bench.send(*account("A", {"N1": 3}, 10), *account("B", {"N2": 1}))
        assert await scraped() == without_accounts
        assert without_accounts["marginstream_desk_ready",] == without_accounts["marginstream_desk_current",] == 1

        for path, token in (("account?firm=F&account=A", TOKEN), ("accounts", "wrong"), ("secret-name", TOKEN)):
            (await session.get(f"/v1/{path}", headers={"Authorization": f"Bearer {token}"})).close()
        bench.clock += 60
        found = await scraped()
    assert [found["marginstream_desk_requests_total", status] for status in ("200", "401", "500")] == [1, 1, 0]
    assert {key[1] for key in found if key[0].endswith("request_seconds_count")} == {"/v1/account", "/v1/accounts"}
    assert (found["marginstream_desk_current",], found["marginstream_desk_notice", "kafka_silent"]) == (0, 1)
    assert round(found["marginstream_desk_lag_seconds",]) == 60
