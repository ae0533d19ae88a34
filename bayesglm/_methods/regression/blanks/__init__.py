"""`missing="impute"`: drawing the blanks of a regression's predictors."""
