"""The kinds of fault, and the injector that tells those who suffer them."""
