"""The model of one column given the others, and the rules that its draws obey."""
