"""From sampled traces to listed dwells."""
