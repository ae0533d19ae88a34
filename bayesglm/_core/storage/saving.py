"""`save` and `load`."""

import os
from typing import Any

from bayesglm._core.formula.sources import caller_variables
from bayesglm._core.storage import archive
from bayesglm._core.storage.contents import Packer, Unpacker
from bayesglm._core.storage.values import UnstorableError
from bayesglm._errors import DataError, DataWarning, listing, warn


class Storable:
    """A result that can be kept in a file."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to one file, which `bayesglm.load` opens in this and every later release.

        The file holds the data that were used, so share it only as you would those. If saving
        fails, any earlier file of that name stays whole.

        Parameters
        ----------
        path : str or Path
            Any name will do, and is used as it is given.

        Warns
        -----
        DataWarning
            If the formula calls a function of yours, which a file cannot hold.
        """
        with archive.writing(archive.as_path(path), type(self).__name__) as file:
            packer = Packer(file.add_array)
            try:
                packer.pack(self)
            except UnstorableError as error:
                [value] = error.args
                raise DataError(
                    f"This result holds {value!r:.80}, and a file cannot hold a "
                    f"{type(value).__name__}. Labels and data must be text, numbers or dates."
                ) from None
            file.finish(packer.entries)
        if packer.left_out:
            warn(
                DataWarning,
                f"The formula uses your own {listing(sorted(packer.left_out))}, and a file holds "
                "no code. To predict from the saved result, define the same before load().",
            )


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result, or `mi.Imputations`, that `save` wrote.

    Loading runs nothing from the file. But a formula is code, and predicting for new data runs it,
    so use a stranger's file only as you would their script.

    Parameters
    ----------
    path : str or Path
        If its formula calls a function of yours, that is taken by name from where you call `load`.

    Returns
    -------
    result
        It summarises, plots, predicts and extends as the original did.

    Raises
    ------
    DataError
        If the file is cut short, damaged, not one of ours, or from a newer format.

    Examples
    --------
    >>> import tempfile
    >>> from bayesglm import bic, datasets, load
    >>> fit = bic("y ~ Ed + Po1 + Ineq", datasets.load("crime"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/crime.bayesglm")
    ...     again = load(f"{folder}/crime.bayesglm")
    >>> again.params.equals(fit.params)
    True
    """
    scope = caller_variables()
    with archive.reading(archive.as_path(path)) as file:
        result = Unpacker(file.array, scope).result(file.contents())
        if not isinstance(result, Storable):
            raise ValueError("it holds no result")
    return result
