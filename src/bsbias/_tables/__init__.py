"""Tables as a journal prints them."""
