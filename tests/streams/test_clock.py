import pytest

from streams.clock import Clock

START, YEAR = 1_790_000_000, 365 * 86_400


class Host:
    def __init__(self):
        self.passed = self.error = 0
        self.clock = Clock(
            lambda: (START + self.passed + self.error) * 10**9, lambda: self.passed * 10**9
        )

    def read(self, after, error):
        """How far the clock is from the true time."""
        self.passed, self.error = self.passed + after, error
        return self.clock.now_us() // 10**6 - START - self.passed


@pytest.mark.parametrize("error", [YEAR, -YEAR, 3601])
def test_a_leap_is_followed_only_once_it_has_lasted(error, caplog):
    host = Host()
    assert [host.read(1, error), host.read(899, error)] == [0, 0]
    assert host.clock.leap_us == error * 10**6
    assert [host.read(1, error), host.read(1, error)] == [error, error]
    assert host.clock.leap_us == 0
    leapt, followed = caplog.messages
    assert "has leapt" in leapt and "followed from now on" in followed


def test_leaps_that_end_or_differ_do_not_add_up(caplog):
    host = Host()
    assert [host.read(600, error) for error in (YEAR, 0, YEAR, 2 * YEAR, YEAR, 0)] == [0] * 6
    assert "365 days, 0:00:00 ahead" in caplog.messages[0]
    assert "is right again" in caplog.messages[1]


def test_a_step_of_up_to_an_hour_is_followed_at_once(caplog):
    host = Host()
    assert [host.read(1, error) for error in (2, 3602, 2)] == [2, 3602, 2]
    assert ["1:00:00 ahead" in caplog.messages[0], len(caplog.messages)] == [True, 2]
