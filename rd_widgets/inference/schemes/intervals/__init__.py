"""How well the rates are known: identifiability, profile likelihoods, and the estimates that are reported."""
