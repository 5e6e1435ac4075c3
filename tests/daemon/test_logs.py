import pytest
import structlog

from controller.daemon.logs import LogWriter, RepeatLimit


def test_repeats_are_limited_and_then_counted():
    now = [0.0]
    limit = RepeatLimit(lambda: now[0])
    for _ in range(5):
        assert limit(None, "info", {"event": "a"}) == {"event": "a"}
    for _ in range(3):
        with pytest.raises(structlog.DropEvent):
            limit(None, "info", {"event": "a"})
    assert limit(None, "info", {"event": "a", "subject": "V2"})
    now[0] = 600.0
    assert limit(None, "info", {"event": "a"}) == {"event": "a", "left_out": 3}


def test_no_text_can_forge_a_line(capfd, monkeypatch):
    monkeypatch.setenv("JOURNAL_STREAM", "1:1")
    with LogWriter():
        structlog.get_logger().warning("alarm_raised", text='泵"\n<0>panic')
    structlog.reset_defaults()
    assert capfd.readouterr().err == '<4>alarm_raised text="泵\\"\\n<0>panic"\n'
