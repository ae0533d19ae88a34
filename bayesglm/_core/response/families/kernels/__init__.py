"""The row functions of the families that have a `RowwiseLikelihood`."""
