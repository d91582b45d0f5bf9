"""Deadlines that move while the server runs, and publishing a hidden board."""

import csv
import re
from datetime import timedelta

import pytest

from lesionbench.api.challenge import close_challenge, publish_challenge
from lesionbench.errors import InputError
from lesionbench.submissions.challenge import intake
from lesionbench.submissions.challenge.config import read_config
from lesionbench.submissions.challenge.state.database import now, stamp
from support.challenge import NOTHING, edited, expected_dice, mean_of, shifted_masks, stored, upload


def set_deadline(challenge, moment):
    """For both phases, as an organiser would in an editor."""
    text = re.sub(r"(?m)^opens = .*\n", "", challenge.folder.config.read_text())
    challenge.folder.config.write_text(
        re.sub(r"(?m)^closes = .*", f"closes = {stamp(moment)}", text)
    )


def dice_on_board(host, phase="validation"):
    board = host.client().get(f"/api/phases/{phase}/board").json()["standings"]
    rows = board["views"][0]["rows"] if board else []
    return {row["name"]: pytest.approx(row["cells"][0]["mean"]) for row in rows}


def test_an_edited_deadline_holds_at_once_and_through_a_faulty_edit(host):
    challenge, client, masks = host.challenge, host.client("A"), shifted_masks(host.challenge)
    set_deadline(challenge, now() - timedelta(hours=1))
    refusal = upload(client, masks).json()["error"]
    assert re.search(r"closed on \d+ \w{3} \d{4} at \d\d:\d\d UTC", refusal)
    good = challenge.folder.config.read_text()
    challenge.folder.config.write_text(good + "[[")
    assert upload(client, masks).status_code == 403
    challenge.folder.config.write_text(good)
    set_deadline(challenge, now() + timedelta(hours=1))
    assert upload(client, masks).status_code == 202


def test_an_upload_under_way_is_refused_when_the_phase_is_closed(host):
    def body():
        close_challenge(host.challenge.folder.path, "validation")
        yield b"late"

    assert upload(host.client("A"), body()).status_code == 403
    assert stored(host.challenge) == NOTHING


def test_a_late_upload_counts_nowhere_until_the_deadline_passes_it(
    bench, host, tmp_path, monkeypatch
):
    challenge, team, folder = host.challenge, host.client("A"), host.challenge.folder.path
    with monkeypatch.context() as earlier:
        set_deadline(challenge, now() + timedelta(hours=1))
        earlier.setattr(intake, "now", lambda: now() - timedelta(hours=2))
        in_time = host.outcome(team, shifted_masks(challenge, 2))
    late = host.outcome(team, shifted_masks(challenge))
    upload(host.client("B"), shifted_masks(challenge))
    assert dice_on_board(host) == {"A": 1}

    set_deadline(challenge, now() - timedelta(hours=1))
    assert dice_on_board(host) == {"A": expected_dice(challenge, 2)}
    done = bench("challenge", "export", folder, "--phase", "validation", "--out", tmp_path / "site")
    assert f"after the phase closed: {late['id']} of A" in done.err
    with (tmp_path / "site/table.csv").open(encoding="utf-8-sig") as table:
        exported = {row["entry"]: float(row["dice"]) for row in csv.DictReader(table)}
    assert exported == dice_on_board(host)
    host.work()
    assert exported == dice_on_board(host)
    marks = [(in_time["id"], False, True), (late["id"], True, False)]
    own = team.get("/api/submissions").json()["submissions"][::-1]
    listed = bench("challenge", "status", folder, "--json").json["submissions"][:2]
    for rows in (own, listed):
        assert [(each["id"], each["late"], each["counts"]) for each in rows] == marks

    set_deadline(challenge, now() + timedelta(hours=1))
    assert dice_on_board(host) == {"A": 1, "B": 1}


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text,
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: re.sub(r"(?m)^closes.*\n", "", text),
        lambda text: re.sub(r"closes = (\S+)", r'  "closes"="\1"', text),
        lambda text: text.replace("[[phases]]", "[[ phases ]]  # a phase"),
    ],
)
@pytest.mark.parametrize("index", [0, 1])
def test_close_changes_one_date_and_keeps_the_comments(bench, challenge, respell, index):
    folder = challenge.folder
    folder.config.write_bytes(respell(folder.config.read_text()).encode())
    before = read_config(folder).phases
    closes = bench("challenge", "close", folder.path, before[index].name, "--json").json["closes"]
    after = read_config(folder).phases
    assert after[1 - index] == before[1 - index] and stamp(after[index].closes) == closes
    assert after[index].state(now()) == "closed"
    assert "# per team; the last one counts" in folder.config.read_text()


def test_close_never_moves_a_deadline_later_nor_guesses(challenge):
    folder, past = challenge.folder, (now() - timedelta(days=3)).replace(microsecond=0)
    original = folder.config.read_text()
    set_deadline(challenge, past)
    assert close_challenge(folder.path, "final") == past
    for text, cause in (
        (re.sub(r"(opens|closes) = \d{4}", r"\1 = 2999", original), "cannot close now"),
        (original.replace('description = ""', 'description = """\n[[phases]]\n"""'), "yourself"),
    ):
        folder.config.write_text(re.sub(r"(?m)^closes.*\n", "", text))
        before = folder.config.read_text()
        with pytest.raises(InputError, match=cause):
            close_challenge(folder.path, "final")
        assert folder.config.read_text() == before


def test_a_hidden_board_is_published_once_it_is_closed_and_whole(bench, host):
    challenge, team, folder = host.challenge, host.client("A"), host.challenge.folder.path
    sent = upload(team, shifted_masks(challenge, 1, "final"), "final").json()

    def is_hidden():
        own = team.get(f"/api/submissions/{sent['id']}").json()
        return team.get("/board/final").status_code == 403 and own["scores"] == []

    assert "has not closed" in bench("challenge", "publish", folder, "final").err
    close_challenge(folder, "final")
    assert "would leave out" in bench("challenge", "publish", folder, "final").err
    host.work()
    assert is_hidden()
    assert bench("challenge", "publish", folder, "final").code == 0
    assert dice_on_board(host, "final") == {"A": expected_dice(challenge, 1, "final")}
    own = team.get(f"/api/submissions/{sent['id']}").json()
    assert {"A": mean_of(own)} == dice_on_board(host, "final")
    assert 'href="/board/final"' in host.client().get("/").text

    publish_challenge(folder, "final", undo=True)
    assert is_hidden()
    publish_challenge(folder, "final")
    set_deadline(challenge, now() + timedelta(hours=1))
    assert is_hidden()


def test_a_board_is_not_published_while_another_phase_hides_its_subjects(challenge):
    edited(
        challenge, ("hidden = false", "hidden = true"), ('fold = "final"', 'fold = "validation"')
    )
    close_challenge(challenge.folder.path, "validation")
    with pytest.raises(InputError, match="hidden final phase tests too"):
        publish_challenge(challenge.folder.path, "validation")
