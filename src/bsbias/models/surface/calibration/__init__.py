"""One calibrator for every family: weighted, robust, penalised least squares."""
