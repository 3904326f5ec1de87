"""Corrects a sensor's defects: stripes and bad pixels.

The modules share these terms.

    step    the difference between two neighbouring pixels
    level   a value less its band's median, over the band's typical step
    line    a row of the scene, or a column, whichever crosses the stripes
    place   a position across the stripes, which stands for one detector
"""
