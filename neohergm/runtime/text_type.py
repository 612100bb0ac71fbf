"""The one type of columns and indexes of text."""

import numpy as np
import pandas as pd

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
"""What pandas 3 calls ``str``. Pandas 2 takes that name for objects, and NaN for the text "nan"."""
