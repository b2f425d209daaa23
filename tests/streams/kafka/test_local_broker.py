import time
from concurrent.futures import ThreadPoolExecutor

import jgo

from streams.kafka.local_broker import _classpath


def test_brokers_that_start_together_fetch_kafka_once(tmp_path, monkeypatch):
    jar, fetches = tmp_path / "kafka.jar", []

    def fetch(artifacts):
        fetches.append(artifacts)
        time.sleep(0.1)
        jar.touch()
        return [jar]

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(jgo, "resolve", fetch)
    with ThreadPoolExecutor(3) as starts:
        assert list(starts.map(_classpath, [print] * 3)) == [str(jar)] * 3
    assert len(fetches) == 1
