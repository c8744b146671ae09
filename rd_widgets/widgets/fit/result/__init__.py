"""The steps Fit and Export: the fitted form, the evidence for it, and the files to take away."""
