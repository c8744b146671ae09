"""Whether a model describes its record: histograms, drift and the residuals of the noise."""
