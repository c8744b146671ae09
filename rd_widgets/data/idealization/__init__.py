"""From raw samples to listed dwells. ``idealize`` runs the steps in order.

``samples``, ``settings``
    What the caller or a reader hands over, checked.
``signal``
    The traces, what is subtracted from them, and bounded parts of them to look at.
``cleaning``
    What is not the molecule's switching: dark frames, bleaching, still molecules, hum and drift.
``levels``
    Whether there are two levels, where they lie for each molecule, and which is on.
``paths``
    The level at each sample, by a Viterbi path or a threshold.
``listing``, ``recording``
    The trajectory with its summary, and the samples that it keeps.
"""
