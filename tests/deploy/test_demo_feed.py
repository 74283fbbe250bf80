"""The feed that the Compose file runs."""

from tests.support.in_process import command


def test_the_feed_leaves_topics_with_other_parameters_alone(deployment, market, tmp_path):
    command("publish", "parameters", market, *deployment.flags)
    done = command("demo-feed", tmp_path, *deployment.flags, status=1)
    assert "has parameters that this feed did not send" in done.err
    assert f"{deployment.prefix}position-changes" not in deployment.admin.list_topics(timeout=30).topics
