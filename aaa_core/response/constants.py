"""Every constant of the statistical model and of the search. docs/responses.md states the model."""

# The prior. Sizes are in units of the largest sample.

# Outside the band, a model is free to about half of this size, and is charged ever more beyond.
KNEE = 7.5
# Between samples, the same holds for a departure from the neighbours of this share of KNEE.
SPIKE_KNEE = 0.13
# With `bounded=False` the knee only keeps terms from cancelling to rounding.
LOOSE_KNEE = 1e6
# The charge, against the logarithm of the squared error, where the residual is pure misfit. Doubling a
# model that is beyond the knee must then buy a fall of the RMS error by a factor of 64.
STRENGTH = 3.0
# The charge where the residual is white noise, in noise variances: the data then decides.
LEAST_STRENGTH = 10.0
# A model whose charge is above the first is held back by the prior, and one with the second is at the knee.
FELT_CHARGE, FULL_CHARGE = 0.1, 1.0
# The prior watches the axis up to this multiple of the top frequency, and farther only beside a pole.
FAR_GUARD = 10.0
# The fixed guards on each side of the band together weigh as much as this many single ones.
GUARDS_A_SIDE = 3.0
# Samples hold the model down where its poles turn the phase by less than this in between, in radians.
FREE_PHASE = 0.7
# A resonance narrower than this share of the gap between samples is unlikely in advance. It must pay up to
# NEEDLE_PRICE times the usual price, without the help of its nearest sample.
NEEDLE_WIDTH = 0.75
NEEDLE_PRICE = 5.0
# Poles beyond this multiple of the top frequency only mimic a polynomial, and cost digits.
FARTHEST_POLE = 1e4
# The damping ratio that stands in for none, so that a lossless mode is still strictly stable.
LEAST_DAMPING = 1e-14

# The noise.

# An error of this many noise levels is an outlier: one Gaussian sample in 200,000 is that far off.
OUTLIER = 3.5
# Fewer samples than this show no trend in the noise's level, and fewer than twice this no correlation.
FEWEST_FOR_TREND = 40
# Noise may be correlated over this many samples, which covers instruments' windows and smoothing.
MOST_LAGS = 12
# A residual is misfit, not noise, if its causality or its correlation beyond MOST_LAGS exceeds this.
NOISE_LIKE = 0.33
# The share of white noise that is assumed under correlated noise. It bounds the gain of the filter.
NUGGET = 0.003
# Misfit is no reason to refuse a pole, but its price falls no lower than this share.
LEAST_PRICE = 0.25
# The default of `max_terms`. A caller who raises it wants accuracy more than few poles.
USUAL_TERMS = 150
# No instrument's noise is typically below this share of the largest sample.
QUIETEST = 1e-6
# An error below this share of the largest sample is rounding, so the data is exactly rational.
EXACT = 1e-11

# The search.

# A residual whose neighbouring errors have the first correlation is mostly misfit, and with the second all.
MOSTLY_MISFIT, ALL_MISFIT = 0.5, 0.8
# Poles that are not yet in their best places pay these shares of the price: at the start, and afterwards.
FIRST_CREDIT, CREDIT = 0.3, 0.7
# A window of the residual holds about this share of what a pair in its best place would gain.
WINDOW_SHARE = 0.7
# The search starts with this many real poles a decade. Spread-out relaxations need about as many.
RELAXATIONS = 0.85
# Poles beyond the band are offered at these distances from it, in its widths, as the order allows.
REACHES = (1.2, 0.5, 0.15, 0.05)
# Above this order, a try at removing a term is slow.
HIGH_ORDER = 40

# Stretches of the residual get new poles if they have at least this share of the strongest one's energy.
FAINTEST = 0.02
# A step that lowers the score by less than this, or by less than half a pole's price, is the last.
LEAST_GAIN = 0.005
# Growth ends once its three kinds of attempt each gain less than this at the cap, and less in proportion
# to the square of the order below it. So the effort follows `max_terms`.
GAIN_AT_CAP = 0.15
# A smooth residual gets vector fitting if it could pay for this many poles, and further attempts at four
# times as many.
PROSPECT = 4.0
# A tolerance that the median error misses by no more than this factor is pursued through uneven noise.
WITHIN_REACH = 3.0
# A term is tried for removal if the others, by moving, might bring its cost down to this many prices.
WORTH_A_TRY = 4.0
# A price above this, as with under a hundred samples, is dear.
DEAR = 0.06
# With `degree`, a pole costs only this share of its price.
FILL_PRICE = 1e-3
# Many components are reduced to this many combinations, and to MIXTURES for vector fitting.
MOST_COMPONENTS = 32
MIXTURES = 3
# For the random mixtures, which are the same in every run.
SEED = 20180503
