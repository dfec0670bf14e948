"""How well stations heard, and survival between them."""

TABLES = ()
