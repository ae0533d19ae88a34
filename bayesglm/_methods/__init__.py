"""A folder for each public function, or pair of them. None imports another."""
