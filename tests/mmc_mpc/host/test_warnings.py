"""What `mmc-mpc board` tells an operator on standard error."""

SIM = ("board", "--port", "sim", "--converter", "lab", "run")


def test_a_start_warns_only_while_the_watchdog_is_off(cli):
    unwatched = cli(*SIM, "start")
    assert (unwatched.status, unwatched.out) == (0, "> start\nrunning\n")
    assert "warning: the watchdog is off" in unwatched.err and '"set watchdog=1s"' in unwatched.err
    watched = cli(*SIM, "set watchdog=1s", "start")
    assert watched.status == 0 and watched.out.endswith("running\n") and "watchdog" not in watched.err


def test_a_record_that_does_not_come_names_a_longer_timeout(cli):
    result = cli(*SIM, "capture --trigger trip --samples 16 --timeout 1ms")
    assert result.status == 1 and "raise --timeout from 1 ms to, say, 50 ms" in result.err
