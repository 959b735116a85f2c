import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvscope.contracts.events import Envelope
from pvscope.errors import InputError, NotFoundError, OutageError
from pvscope.runtime import backoff
from pvscope.runtime.delivery import deliver
from pvscope.runtime.embedded import EmbeddedRuntime
from pvscope.runtime.service import Service
from pvscope.storage.folder import FolderStore
from pvscope.v1.events_pb2 import CaptureRejected, DeadLetter, ElCaptured
from tests.support.events import capture
from tests.support.running import eventually

CAPTURED = Envelope.of(ElCaptured(capture=capture()))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = FolderStore(tmp_path_factory.mktemp("objects"))
    store.prepare()
    return store


def service_with(handler, event_type=ElCaptured):
    return Service("trial", rpc=None, handlers={event_type: handler})


def raising(error):
    def handler(event):
        raise error

    return handler


def test_an_outage_is_no_dead_letter(store):
    with pytest.raises(OutageError):
        deliver(service_with(raising(OutageError("away"))), CAPTURED, store)


@pytest.mark.parametrize(
    ("handler", "reason"),
    [
        (raising(NotFoundError("It is gone.")), "It is gone."),
        (raising(ZeroDivisionError("by zero")), "ZeroDivisionError"),
        (lambda event: [CaptureRejected(capture=event.capture, reason="x" * 2**20)], "limit"),
    ],
)
def test_any_other_failure_is_set_aside_with_its_reason_and_message(store, handler, reason):
    (output,) = deliver(service_with(handler), CAPTURED, store)
    letter = output.open()
    assert (letter.capture, letter.service, letter.source_topic) == (capture(), "trial", "el.captured")
    assert reason in letter.reason
    assert store.get(letter.payload_key) == CAPTURED.payload


@given(payload=st.binary(max_size=30))
def test_garbage_becomes_a_dead_letter(store, payload):
    (output,) = deliver(service_with(lambda event: []), Envelope("el.captured", "", payload), store)
    assert store.get(output.open().payload_key) == payload


def test_a_dead_letter_does_not_beget_another(store):
    service = service_with(raising(ValueError()), DeadLetter)
    assert deliver(service, Envelope.of(DeadLetter(reason="first")), store) == []


@pytest.mark.parametrize("key", ["../secret", "/etc/passwd", "a/../../b", "a\\..\\b", "", "C:/x"])
def test_no_key_leaves_the_store(store, key):
    with pytest.raises(InputError):
        store.get(key)


def test_pauses_double_up_to_a_ceiling_and_end_on_a_stop():
    pauses = []

    class StopsInTheEnd:
        def wait(self, seconds):
            pauses.append(seconds)
            return len(pauses) == 12

    with pytest.raises(backoff.StoppingError):
        backoff.retry_on_outage(lambda: raising(OutageError("away"))(None), StopsInTheEnd())
    assert pauses[0] <= backoff.FIRST_PAUSE_SECONDS
    assert backoff.LONGEST_PAUSE_SECONDS / 2 <= pauses[-1] <= backoff.LONGEST_PAUSE_SECONDS


def test_the_embedded_runtime_picks_up_its_journal_and_waits_out_an_outage(store):
    EmbeddedRuntime(store, workers=1).publish(CAPTURED)
    seen = []

    def flaky(event):
        seen.append(event.capture)
        if len(seen) == 1:
            raise OutageError("away")
        return []

    restarted = EmbeddedRuntime(store, workers=2)
    restarted.start([service_with(flaky)], threading.Event())
    eventually(lambda: not store.keys_in("pending"))
    restarted.stop()
    assert seen == [capture(), capture()]
