"""What the electricity meter and the heat meter have in common."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from solver.assets.asset import Asset, Replay, SiteModel
from solver.inputs import Floats
from solver.milp.expression import Expression, Variable
from solver.parameters import NonNegative


class Connection(Asset):
    import_limit_kw: NonNegative | None = None
    export_limit_kw: NonNegative | None = None

    @property
    def most_import_kw(self) -> float:
        return np.inf if self.import_limit_kw is None else self.import_limit_kw

    @property
    def most_export_kw(self) -> float:
        return np.inf if self.export_limit_kw is None else self.export_limit_kw

    @abstractmethod
    def price(self, replay: Replay) -> None:
        """Book what the flows at the meter cost."""

    def meter(
        self, model: SiteModel, spare: Expression, names: Sequence[str]
    ) -> tuple[Variable, Variable]:
        """Import and export. What the site's other assets can take or give bounds them."""
        deficit, surplus = model.largest(spare * -1.0), model.largest(spare)
        bought = model.variable(
            names[0], upper=np.minimum(np.maximum(deficit, 0), self.most_import_kw)
        )
        sold = model.variable(
            names[1], upper=np.minimum(np.maximum(surplus, 0), self.most_export_kw)
        )
        model.never_both(bought, sold)
        return bought, sold

    def check_meter(self, replay: Replay, of: str, bought: Floats, sold: Floats) -> None:
        replay.within(f"{of}import", bought, 0, self.most_import_kw)
        replay.within(f"{of}export", sold, 0, self.most_export_kw)
        replay.never_both(f"{of}import and export", bought, sold)
