"""How results show in Python: `to_frame`, `plot` and `repr`.

Each result's class takes its methods from here. pandas and Matplotlib load on first use.
"""

from . import dataframes, plots, summaries

__all__ = ["dataframes", "plots", "summaries"]
