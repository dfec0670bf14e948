"""Loading a study: from its folder and database to all that it knows, with an account of every input.

`study.load` is the way in. `cached` is the only module here that caches, and the others read without it.
"""
