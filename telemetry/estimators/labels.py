"""Labels as people type them."""

import pandas as pd


def one_spelling(rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """In these columns, labels that differ only in case are all spelled as the first of them."""
    return rows.assign(**{name: rows[name].groupby(rows[name].str.casefold()).transform("first") for name in columns})
