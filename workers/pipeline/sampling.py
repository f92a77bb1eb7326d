"""Note how NUTS mixed over all of a run's fits, whatever the kind of run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sqlalchemy import Connection

from app.inputs.wording import counted
from app.settings import Settings
from app.store.diagnostics import add_diagnostics
from models.convergence import Mixing
from models.latent.model import Posterior


def mixing_of(posteriors: Iterable[Posterior]) -> list[Mixing]:
    """Return that of each fit that was sampled."""
    return [Mixing.of(fit.diagnostics) for fit in posteriors if "r_hat" in fit.diagnostics]


@dataclass(frozen=True)
class SampledRun:
    """A finished run, which is published with the worst of its fits' diagnostics."""

    publish_run: Callable[[Connection, Settings], int]
    fits: list[Mixing]

    def publish(self, db: Connection, settings: Settings) -> int:
        run_id, worst = self.publish_run(db, settings), Mixing.worst(self.fits)
        note = f"NUTS sampled {counted(len(self.fits), 'fit')}: {worst}."
        if failed := sum(not fit.converged for fit in self.fits):
            note = f"Warning: {note} {failed:,} did not converge."
        add_diagnostics(db, run_id, worst.diagnostics(), note)
        return run_id
