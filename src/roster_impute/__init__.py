"""Complete a census roster from a follow-up sample and administrative records.

What `__all__` lists here and in `roster_impute.small_area` is public; all else may change.
"""

import lazy_loader

from roster_impute.limits import spare_address_space as _spare_address_space

_spare_address_space()

# The names are listed in __init__.pyi and imported on first use, which keeps --help quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
