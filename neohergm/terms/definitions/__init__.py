"""The terms, with ``ergm``'s meanings and coefficient names, in a module for each family.

Each is one function that names its coefficients and says what it counts. Estimation, the sampler
and goodness of fit all work from that. Every module here is imported, which registers its terms.
"""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
