import pytest
from aftershock.service.worker.webhooks import LONGEST_RETRY_AFTER, seconds_to_wait


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("120", 120),
        ("Thu, 01 Jan 1970 00:02:00 GMT", 100),
        ("9" * 400, LONGEST_RETRY_AFTER),
        ("-1", 0),
        ("²", 0),
        ("", 0),
    ],
)
def test_retry_after(header, seconds):
    assert seconds_to_wait(header, 20) == seconds
