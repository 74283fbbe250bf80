"""`notify` as a process, with a real worker, broker, web server and mail server. A lot of MAR owes 1,000,000."""

import asyncio
import json
import os
import subprocess
from datetime import UTC, datetime, timedelta

from aiokafka import TopicPartition

from marginstream.local_kafka import free_port
from tests.support.changes import collateral, snapshot, transfer
from tests.support.commands import MARGINSTREAM
from tests.support.priced_market import CONTRACTS, entry, price_now, write_priced_market
from tests.support.receivers import SECRET, MailServer, WebServer
from tests.support.threads import cluster_of
from tests.support.waiting import wait_until
from tests.support.workers import WorkerProcess


class Notify(WorkerProcess):
    def __init__(self, deployment, addresses):
        self.port, self.log_file = free_port(), deployment.folder / "notify.log"
        flags = ["--ops-port", self.port, "--interval-seconds", 0.1, "--silent-seconds", 2, "--log-level", "debug"]
        env = os.environ | {"MARGINSTREAM_NOTIFY_URL": addresses, "TZ": "Asia/Tokyo"}
        with self.log_file.open("ab") as log:
            command = [*MARGINSTREAM, "notify", *deployment.flags, *map(str, flags)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=env)
        deployment.callback(self.kill)


def committed(deployment, receiver):
    """Returns the offset in `alerts` and the metadata that a restart would find."""
    alerts = TopicPartition(deployment.prefix + "alerts", 0)

    # confluent-kafka reads past the end of the metadata.
    async def ask():
        async with cluster_of(deployment).admin() as admin:
            return await admin.list_consumer_group_offsets(f"{deployment.prefix}notify-{receiver}", partitions=[alerts])

    return asyncio.run(ask()).get(alerts, (-1, ""))


def short_of_collateral(account):
    return snapshot(0, {"MAR": 1}, account=account), collateral(0, 900_000, account=account)


def test_a_day_with_an_outage_a_kill_and_a_storm(deployment, start_worker, brokers, tmp_path):
    web, mail = deployment.enter_context(WebServer()), deployment.enter_context(MailServer())
    rules = 'stale_after_seconds = 30\ntrading_hours = ["00:00-24:00"]'
    worker = start_worker().until_ready()
    deployment.publish(write_priced_market(tmp_path / "old", house_rules=rules))
    deployment.send(*short_of_collateral("BEFORE"), snapshot(0, [entry("MAR", 1, 50_000)], cash=3_000_000))
    deployment.until_last("alerts", "BEFORE", threshold=1)
    addresses = f"hook={web.address} {mail.address}"
    notify = Notify(deployment, addresses).until_ready()

    # A first start tells of what is wrong now, and of no earlier alert.
    for receiver in (web, mail):
        assert "forgotten its place" in receiver.until("Notifications start here")
        receiver.until("The parameters of JSCC are those of 2025-01-06, and newer ones were due")
        receiver.until("JSCC has had no price yet")

    today = datetime.now(UTC).date()
    rules = "loss_cut_at = 1.25\nstale_after_seconds = 86400"
    low = {code: one._replace(risk=one.risk // 10) for code, one in CONTRACTS.items()}
    held = deployment.publish(write_priced_market(tmp_path / "low", low, house_rules=rules))
    assert f"--release {held}" in mail.until(f"Version {held} of JSCC is held")
    deployment.publish(write_priced_market(tmp_path / "bad", house_rules="loss_cut_at = 'soon'"))
    assert "house-rules.toml" in mail.until("Workers rejected a parameter set")
    deployment.publish(write_priced_market(tmp_path / "new", date=f"{today:%Y%m%d}", house_rules=rules))
    deployment.quote(price_now("MAR", 50_000))
    for text in ("is held any more", "The parameters of JSCC are up to date", "The prices of JSCC are current"):
        mail.until(text), web.until(text)
    assert mail.count("Workers rejected") == 1

    # The webhook goes down, and mail goes on. The equity is 3,000,000 - 2,210 * 1,000.
    web.status, name = 503, "<b>@all\r\nBcc: x@example.com"
    deployment.quote(price_now("MAR", 47_800), price_now("MAR", 47_790))
    deployment.send(*short_of_collateral(name))
    loss_cut = "A (firm F, JSCC) owes 1,000,000 JPY against equity of 790,000 JPY, and is 210,000 JPY short. Its pos"
    assert " JST: " in mail.until(loss_cut)
    mail.until(r"<b>@all\r\nBcc: x@example.com (firm F, JSCC) owes 1,000,000 JPY against collateral of 900,000 JPY")
    wait_until(lambda: notify.metric("notify_messages_total", receiver="hook", outcome="failed"))
    assert [notify.metric("notify_up", receiver=one) for one in ("hook", "mailto")] == [0, 1]
    assert notify.ready()
    shown = notify.get("/metrics")[1]

    worker.stop()
    mail.until("No worker has served partition 0")
    wait_until(lambda: "worker_silent" in committed(deployment, "mailto")[1])
    notify.kill()

    # While it is down: a storm, a call, a message that no worker wrote, and the loss of an optional topic.
    start_worker(create_topics=False).until_ready()
    deployment.send(*(change for number in range(100) for change in short_of_collateral(f"S{number}")))
    deployment.send(snapshot(0, [entry("JUN", 1, 49_000)], cash=850_000, account="CALLED"))
    deployment.until_last("alerts", "S99", threshold=1)
    deployment.send(b"{", topic="alerts")
    now = datetime.now(UTC)
    close = {"type": "close", "time": now.isoformat(), "due": (now + timedelta(days=1)).isoformat()}
    deployment.close_day(close | {"business_date": str(today)})
    deployment.until_last("calls", "CALLED", state="open")
    brokers.delete("prices")
    web.status, before = 200, len(web.posts)
    notify = Notify(deployment, addresses).until_ready()

    web.until(loss_cut)
    web.until("＜b＞＠all＼r＼nBcc: x＠example.com")
    for receiver in (web, mail):
        receiver.until("A message of " + deployment.prefix + "alerts cannot be read")
        receiver.until("notify cannot tell whether the feed is silent")
    mail.until("Workers are serving every partition again")
    wait_until(lambda: all(committed(deployment, one)[0] == brokers.end("alerts") for one in ("hook", "mailto")))
    assert all(mail.count(f"S{number} (firm") == web.count(f"S{number} (firm") == 1 for number in range(100))
    assert mail.count("BEFORE") == web.count("BEFORE") == 0
    mail.until(f"The call on CALLED (firm F, JSCC) for {today} is 150,000 JPY, due by")
    deployment.send(transfer("T", datetime.now(UTC).isoformat(), cash=150_000, account="CALLED"))
    mail.until("was 150,000 JPY, and has been met")
    deployment.send(snapshot(60, {"MAR": 5}, account="BEFORE"))
    mail.until("MAR in BEFORE (firm F, JSCC) at 2025-01-06 09:01:00 JST. The back office has 5, and the book had 1.")
    assert loss_cut in web.bodies[before]
    assert max(map(len, web.bodies + mail.bodies)) < 8200
    assert (mail.count(loss_cut), mail.count("start here"), mail.count("No worker has served")) == (1, 1, 1)
    assert mail.recipients == {"risk@example.com"}
    assert {one.get_content_type() for one in mail.mails} == {"text/plain"}
    assert notify.stop() == 0
    shown += json.dumps(notify.logs())
    assert ("status 503" in shown, shown.count("has no place for the receiver")) == (True, 2)
    assert not any(part in shown for part in (SECRET, f":{web.port}", "example.com"))
