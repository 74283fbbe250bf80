from tests.deploy.tools import attempt
from tests.support.commands import MARGINSTREAM
from tests.support.markets import write_market


def test_the_feed_leaves_topics_with_other_parameters_alone(deployment, tmp_path):
    real = write_market(tmp_path / "real")
    assert attempt(*MARGINSTREAM, "publish", "parameters", real, *deployment.flags).returncode == 0
    done = attempt(*MARGINSTREAM, "demo-feed", tmp_path, *deployment.flags, timeout=200)
    assert done.returncode == 1
    assert "has parameters that this feed did not send" in done.stderr
    assert f"{deployment.prefix}position-changes" not in deployment.admin.list_topics(timeout=30).topics
