"""The width of the bands in tables and charts."""

from scipy.special import ndtri

BAND = float(ndtri(0.975))  # standard deviations to each end of a 95% band
