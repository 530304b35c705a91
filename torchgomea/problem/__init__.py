"""Problems as users state them, and as algorithms see them."""
