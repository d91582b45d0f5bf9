"""Ending a challenge's phase, and publishing its board."""

from datetime import datetime
from pathlib import Path


def close_challenge(folder: str | Path, phase: str) -> datetime:
    """End a phase now, as `bench challenge close` does.

    It sets `closes` in `challenge.toml`, which a running server follows at once. Uploads that
    have arrived are still scored. A phase that has already closed keeps its deadline.

    Args:
        folder: The challenge, as `bench challenge init` made it.
        phase: The name of the phase.

    Returns:
        The phase's deadline, in UTC.

    Raises:
        InputError: There is no such challenge or phase, or the phase has not opened.

    Examples:
        >>> from lesionbench import close_challenge
        >>> deadline = close_challenge("stroke", "final")  # doctest: +SKIP
    """
    from ..submissions.challenge.folder import ChallengeFolder
    from ..submissions.challenge.schedule import close_phase
    from ..submissions.challenge.state.database import now

    closed = close_phase(ChallengeFolder(Path(folder)), phase, now())
    assert closed.closes is not None
    return closed.closes


def publish_challenge(folder: str | Path, phase: str, *, undo: bool = False) -> list[str]:
    """Show a hidden phase's board on the live site, as `bench challenge publish` does.

    Each team then sees its own means too. Logs stay withheld.

    Args:
        folder: The challenge, as `bench challenge init` made it.
        phase: The name of a hidden phase that has closed.
        undo: Hide the board again.

    Returns:
        Remarks on any uploads that the board leaves out for being late.

    Raises:
        InputError: The phase is still open, a team's last submission is not yet scored, or the
            board would tell of subjects that a hidden phase has yet to test.

    Examples:
        >>> from lesionbench import publish_challenge
        >>> remarks = publish_challenge("stroke", "final")  # doctest: +SKIP
    """
    from ..submissions.challenge.definition import open_challenge
    from ..submissions.challenge.export import late_remarks, publish_board

    challenge = open_challenge(Path(folder))
    publish_board(challenge, phase, undo=undo)
    return [] if undo else late_remarks(challenge, challenge.config.phase(phase))
