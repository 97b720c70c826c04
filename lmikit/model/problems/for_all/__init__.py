"""Problems whose constraints must hold for all values of their parameters."""
