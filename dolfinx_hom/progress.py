"""Progress goes to the `dolfinx_hom` logger, at level INFO."""

import logging

report = logging.getLogger("dolfinx_hom").info
