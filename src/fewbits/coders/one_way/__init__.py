"""The coder of a link that nothing comes back on.

The two ends share no belief, so they cannot disagree. The sensor quantizes fixed mixes of its
outputs with fixed cells. The controller does all the inference, with losses, flipped bits, late
frames and rare shocks in its model.
"""
