"""However a site's rows arrive, their estimates are those of the whole file."""

from contextlib import suppress
from functools import partial
from itertools import count

import numpy as np
import pandas as pd
import pytest

from pvscope.errors import InputError, OutageError
from pvscope.telemetry.serialisation import frame_from_bytes, site_folder
from pvscope.telemetry.sources import UNMEASURED, join_sources
from pvscope.v1.events_pb2 import TelemetryReceived
from pvscope_power.handlers import on_thermal_estimated
from pvscope_thermal import sites
from pvscope_thermal.estimate import estimates_at, forward_fill, prepare_rows
from pvscope_thermal.fitting import fit
from pvscope_thermal.model import default_model
from pvscope_thermal.site_store import Archive, SiteModels
from tests.support.telemetry import ESTIMATES, Estimator, received


@pytest.fixture(scope="module")
def rows(minute_rows):
    return minute_rows.iloc[::5]


@pytest.fixture(scope="module")
def model(rows):
    return fit(prepare_rows(rows).values)


@pytest.fixture
def estimator(tmp_path):
    return Estimator(tmp_path / "objects")


def stored(estimator, folder):
    keys = estimator.store.keys_in(f"{site_folder('default')}/{folder}")
    return [frame_from_bytes(estimator.store.get(key))[0] for key in keys]


def assert_as_whole_file(estimator, rows, model):
    expected = estimates_at(rows.index, rows, model)
    assert expected.notna().all(axis=None)
    np.testing.assert_array_equal(estimator.rows[ESTIMATES], expected)


@pytest.mark.parametrize("seed", range(3))
def test_late_repeated_and_shuffled_rows_change_nothing(estimator, tmp_path, rows, model, seed, monkeypatch):
    monkeypatch.setattr(sites, "_MAX_STORED_ROWS", 300)
    random = np.random.default_rng(seed)
    batch_of_row = np.sort(random.integers(0, 6, len(rows)))
    batch_of_row[random.random(len(rows)) < 0.02] = 6
    order = random.permutation([*range(7), 2, 6])
    at_once = Estimator(tmp_path / "at once")
    for each in (estimator, at_once):
        SiteModels(each.store).add("default", model)

    status = estimator.take(*(received(rows[batch_of_row == batch], at) for at, batch in enumerate(order)))
    assert_as_whole_file(estimator, rows, model)
    assert status == at_once.take(received(rows))
    assert (status.quality.rows, status.quality.rows_revised, status.quality.gaps) == (len(rows), 0, 0)


def test_weather_and_power_from_two_loggers_are_joined_in_either_order(tmp_path, rows):
    station = rows[["temp_air", "wind_speed"]].iloc[::3]
    plant = rows[["poa_global"]].assign(power_ac=5 * rows["poa_global"])
    plant.index += pd.Timedelta(seconds=20)
    first, second = Estimator(tmp_path / "1"), Estimator(tmp_path / "2")
    assert "temp_air" in first.take(received(plant, 1)).quality.warnings[0]
    status = first.take(received(station, 2))
    assert status == second.take(received(station, 1), received(plant, 2))
    assert first.rows.loc[plant.index, ESTIMATES].notna().all(axis=None)
    assert {column.name: (column.ok, column.missing) for column in status.quality.columns} == {
        "poa_global": (len(plant), 0),
        "power_ac": (len(plant), 0),
        "temp_air": (len(station), 0),
        "wind_speed": (len(station), 0),
    }


def test_only_what_a_logger_does_not_measure_is_held_and_only_for_an_hour():
    def at(*minutes, **columns):
        return pd.DataFrame(
            columns, pd.Timestamp("2026-05-01") + pd.to_timedelta(minutes, "min"), dtype=float
        )

    rows = join_sources(
        [at(0, 100, 110, temp_air=[10, 11, np.nan]), at(30, 60, 105, 115, poa_global=[1, 2, 3, 4])]
    )
    unmeasured = rows.to_numpy() == UNMEASURED
    air = forward_fill(rows.mask(unmeasured), unmeasured)["temp_air"]
    np.testing.assert_array_equal(air, [10, 10, np.nan, 11, 11, np.nan, np.nan])


def test_a_correction_holds_against_a_replay_and_a_failed_reading(estimator, rows):
    corrected, failed = rows.iloc[100:110] + 1, rows.iloc[100:105] * np.nan
    events = [received(rows, 1), received(corrected, 2), received(failed, 3)]
    status = estimator.take(*events, events[0])
    np.testing.assert_array_equal(estimator.rows["temp_air"].iloc[100:110], corrected["temp_air"])
    assert (status.quality.rows, status.quality.rows_revised) == (len(rows), 10)


@pytest.mark.parametrize("failing_put", range(4))
def test_a_crash_at_any_write_loses_and_doubles_nothing(estimator, rows, failing_put, monkeypatch):
    estimator.take(received(rows.iloc[:700], 1))
    put, puts = estimator.store.put, iter(range(100))

    def flaky(key, data):
        put(key, data)
        if next(puts) == failing_put:
            raise OutageError("The store is away.")

    monkeypatch.setattr(estimator.store, "put", flaky)
    with pytest.raises(OutageError):
        estimator.take(received(rows.iloc[700:], 2))
    assert estimator.take(received(rows.iloc[700:], 2)).quality.rows == len(rows)
    assert_as_whole_file(estimator, rows, default_model())
    assert len(stored(estimator, "rows")) == 2


def pause_before(store, step, meanwhile):
    """A store that runs `meanwhile` before its call of that number, and a list that gets the answer."""
    calls, answers = count(), []

    class Pausing:
        def __getattr__(self, name):
            if next(calls) == step:
                answers.append(meanwhile())
            return getattr(store, name)

    return Pausing(), answers


def test_an_estimator_that_is_paused_at_any_step_undoes_nothing_of_its_successors(tmp_path, rows):
    day = rows.loc["2020-03-19"].assign(power_ac=lambda rows: 5 * rows["poa_global"])
    first, in_hand, later = (received(day.iloc[at::3], at) for at in range(3))
    for step in count():
        successor = Estimator(tmp_path / str(step))
        successor.take(first)
        paused, taken_over = pause_before(successor.store, step, partial(successor.take, in_hand, later))
        with suppress(OutageError):
            sites.Sites(paused).take(in_hand)
        if not taken_over:
            break
        (handed_on,) = successor.answer.rows_keys
        archive = Archive(successor.store, "default")
        assert len(frame_from_bytes(successor.store.get(handed_on))[0]) == len(day)
        assert len(archive.rows_of(archive.days.index)) == len(day)
    assert step >= 6


def test_a_paused_power_estimator_undoes_nothing_either(tmp_path, rows):
    rows = rows.assign(power_ac=5 * rows["poa_global"])
    for step in range(5):
        thermal = Estimator(tmp_path / str(step))
        events = []
        for day in ("2020-03-18", "2020-03-20"):
            thermal.take(received(rows.loc[day]))
            events.append(thermal.answer)

        def take_over(store=thermal.store, events=events):
            answer = [on_thermal_estimated(store, event) for event in events][-1][0]
            return answer.days_key, frame_from_bytes(store.get(answer.days_key))[0]

        paused, taken_over = pause_before(thermal.store, step, take_over)
        with suppress(OutageError):
            on_thermal_estimated(paused, events[0])
        ((key, days),) = taken_over
        pd.testing.assert_frame_equal(frame_from_bytes(thermal.store.get(key))[0], days)
        assert len(frame_from_bytes(thermal.store.get(f"{site_folder('default')}/power"))[0]) == 2


def test_forgotten_days_leave_the_store_and_the_others_stay(estimator, rows):
    estimator.take(received(rows.loc["2020-03-18"], 1), received(rows.loc["2020-03-19":], 2))
    forget = TelemetryReceived(capture=received(rows).capture, forget_before="2020-03-20")
    assert estimator.take(forget, forget).quality.rows == len(rows.loc["2020-03-20":])
    (segment,), (handed_on,) = stored(estimator, "rows"), stored(estimator, "estimates")
    assert list(segment.index) == list(rows.loc["2020-03-20":].index)
    assert handed_on.index.max() == rows.index.max()

    forget.forget_before = "2021-01-01"
    assert sites.Sites(estimator.store).take(forget) == []
    assert stored(estimator, "rows") == stored(estimator, "estimates") == []
    assert estimator.take(received(rows, 3)).quality.rows == len(rows)
    forget.forget_before = "soon"
    with pytest.raises(InputError, match="no date"):
        estimator.take(forget)


def test_a_live_stream_leaves_few_objects(estimator, rows, tmp_path):
    estimator.take(*(received(rows.iloc[[at]], at) for at in range(280, 295)))
    assert len([path for path in (tmp_path / "objects" / "sites").rglob("*") if path.is_file()]) == 5


def test_days_without_rows_and_mixed_clocks_are_reported(estimator, rows):
    quality = estimator.take(
        received(rows.loc["2020-03-18"]), received(rows.loc["2020-03-21"], zoned=True)
    ).quality
    assert (quality.gaps, quality.gap_hours, quality.zoned) == (1, 48, False)
    assert "time zone" in quality.warnings[0]


def test_rows_out_of_order_within_an_event_are_refused(estimator, rows):
    with pytest.raises(InputError, match="malformed"):
        estimator.take(received(rows.iloc[[5, 4]]))


def test_an_event_that_comes_again_does_not_undo_a_later_days_energy(estimator, rows):
    rows = rows.assign(power_ac=5 * rows["poa_global"])
    estimator.take(received(rows.loc[:"2020-03-20 11:00"], 1))
    earlier = estimator.answer
    estimator.take(received(rows.loc["2020-03-20 11:01":], 2))
    answers = [on_thermal_estimated(estimator.store, each)[0] for each in (earlier, estimator.answer)]
    days, _ = frame_from_bytes(estimator.store.get(answers[1].days_key))
    assert on_thermal_estimated(estimator.store, earlier)[0].performance == answers[1].performance
    pd.testing.assert_frame_equal(frame_from_bytes(estimator.store.get(answers[1].days_key))[0], days)
