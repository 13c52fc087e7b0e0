"""The statistical criteria that tables, warnings and reports share, so that they never disagree."""

from scipy.special import ndtri

#: The standard deviations from an estimate to each end of its 95% band.
BAND = float(ndtri(0.975))

# A mean square counts as too large if it exceeds the expected one by this factor, and if chance alone would
# make it so large less often than this. Chance alone would flag any slight excess in a long record, and the
# factor alone bad luck in a short one.
FACTOR = 3.0
CHANCE = 1e-3

#: A reading that keeps less of its weight under Huber's loss is called an outlier.
OUTLIER_WEIGHT = 0.5
