"""Plain NumPy versions of the kernels, in float64."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn, idctn


def patches(image, side):
    """By position, every channel's patch, row by row and with the channels innermost."""
    return sliding_window_view(image.astype(float), (side, side), axis=(1, 2)).transpose(
        1, 2, 3, 4, 0
    )


def group_of(guide, usable, y, x, step):
    rows, columns = np.indices(usable.shape)
    order = {"1": 1, "2": 2, "inf": np.inf}[step.shape]
    near = np.linalg.norm([rows - y, columns - x], order, axis=0) <= step.search // 2
    rows, columns = np.nonzero(near & usable)
    distances = ((guide[rows, columns] - guide[y, x]) ** 2).mean(axis=(1, 2, 3))
    distances[(rows == y) & (columns == x)] = -1
    size = (
        np.clip(np.sum(distances <= step.tau), step.group, 2 * step.group)
        if step.tau
        else step.group
    )
    chosen = np.lexsort((-np.arange(len(rows)), distances))[:size]
    return rows[chosen], columns[chosen]


def masked_by(members, shape, mask, patch):
    down, across = np.indices(shape)[..., None] - np.array(members)[:, None, None]
    if mask == "cross":
        return (abs(down) + abs(across) <= 1).any(axis=-1)
    side = patch if mask == "full" else mask
    # an even one reaches ahead
    return (np.maximum(abs(down - 0.25), abs(across - 0.25)) < side / 2).any(axis=-1)


def wanted_positions(noisy, pilot, shape, step):
    """Those in the 8 x 16 stretches from whose patches the pilot has removed enough."""
    wanted = np.ones(shape, bool)
    if pilot is not None:
        energy = ((noisy - pilot.astype(float)) ** 2).sum(axis=0)
        for y in range(0, shape[0], 8):
            for x in range(0, shape[1], 16):
                removed = energy[y : y + 7 + step.patch, x : x + 15 + step.patch].mean()
                wanted[y : y + 8, x : x + 16] = removed >= step.least_removed
    return wanted


def groups_of(guide, usable, step, wanted=True):
    """In the order in which they are formed."""
    side = step.patch
    covered = np.zeros(np.add(usable.shape, step.patch), bool)
    masked = {mask: np.zeros(usable.shape, bool) for mask in (step.mask, "full")}
    framed = np.pad(usable, 1)
    busy = False
    rim = usable & ~(framed[:-2, 1:-1] & framed[2:, 1:-1] & framed[1:-1, :-2] & framed[1:-1, 2:])
    references = usable & wanted
    for y in range(len(usable)):
        for x, at_rim in [
            *((x, False) for x in np.flatnonzero(references[y])),
            *((x, True) for x in np.flatnonzero(rim[y] & references[y])),
        ]:
            if (
                covered[y : y + side, x : x + side].all()
                if at_rim
                else masked["full" if busy else step.mask][y, x]
            ):
                continue
            members = group_of(guide, usable, y, x, step)
            near = ((guide[members] - guide[y, x]) ** 2).mean(axis=(1, 2, 3)) <= step.busy
            busy = step.busy and near.sum() < step.group
            for mask in masked if step.busy else [step.mask]:
                masked[mask] |= masked_by(members, usable.shape, mask, side)
            for row, column in zip(*members, strict=True):
                covered[row : row + side, column : column + side] = True
            yield members


def removed_noise(noisy, pilot, noise, step):
    count, dims = noisy.shape
    covariance = np.cov(pilot.T) if count > 1 else np.zeros((dims, dims))
    guard = 1e-6 * np.trace(covariance) * np.eye(dims)
    beta = step.beta * (
        1
        + step.beta_growth * np.trace(covariance) / np.trace(covariance + step.half_growth * noise)
    )
    base = np.linalg.solve(covariance + step.ridge * beta * noise + guard, beta * noise)
    about_pilot = getattr(step, "once", False) or hasattr(step, "pilot_weight")
    centre = (pilot if about_pilot else noisy).mean(axis=0)
    return step.strength * (noisy - centre) @ base


def nlbayes_step(noisy, pilot, guide, usable, step, joint=1, noise=None):
    wanted = wanted_positions(noisy, pilot, usable.shape, step)
    groups = list(groups_of(patches(guide, step.patch), usable, step, wanted))
    return filtered(noisy, pilot, groups, step, joint, noise), len(groups)


def cell_step(noisy, pilot, step, joint=1, noise=None):
    margin = step.patch - 1
    _, height, width = noisy.shape
    noisy, pilot = (
        np.pad(image, [(0, 0), *2 * [(margin, margin + step.cell)]], "symmetric")
        for image in (noisy, pilot)
    )
    rows, columns = np.indices((step.cell, step.cell)).reshape(2, -1)
    corners = [
        (y, x)
        for y in range(0, height + margin, step.cell)
        for x in range(0, width + margin, step.cell)
    ]
    whole = filtered(
        noisy, pilot, [(y + rows, x + columns) for y, x in corners], step, joint, noise
    )
    return whole[:, margin : margin + height, margin : margin + width]


def lattice_step(noisy, pilot, step, noise=None):
    side = step.search + step.patch - 1
    margin, start = side - step.cell, (step.search - step.cell) // 2
    _, height, width = noisy.shape
    noisy, pilot = (np.pad(image[0], (margin, side), "symmetric") for image in (noisy, pilot))
    given, model = (patches(image[None], step.patch) for image in (noisy, pilot))
    taper = np.outer(step.window(), step.window())
    noise = np.eye(taper.size) if noise is None else noise[0]
    removed = step.pilot_weight * (noisy - pilot.astype(float))
    weights = np.full(noisy.shape, step.pilot_weight)
    for top in range(0, height + margin, step.cell):
        for left in range(0, width + margin, step.cell):
            middle = (noisy - pilot)[top + start + 1 :, left + start + 1 :][
                : step.cell, : step.cell
            ]
            if np.mean(middle**2) < step.least_removed:
                continue
            window = np.s_[top : top + step.search, left : left + step.search]
            reference = model[top + step.search // 2, left + step.search // 2]
            distances = ((model[window] - reference) ** 2).sum(axis=(2, 3, 4))
            members = distances <= np.sort(distances, axis=None)[step.group - 1]
            group = (each[window][members].reshape(-1, taper.size) for each in (given, model))
            found = removed_noise(*group, noise, step)
            for (y, x), patch in zip(np.argwhere(members), found, strict=True):
                if start <= min(y, x) and max(y, x) < start + step.cell:
                    place = np.s_[top + y : top + y + step.patch, left + x : left + x + step.patch]
                    removed[place] += taper * patch.reshape(taper.shape)
                    weights[place] += taper
    return (noisy - removed / weights)[None, margin : margin + height, margin : margin + width]


def filtered(noisy, pilot, groups, step, joint, noise):
    side = step.patch
    noisy_patches = patches(noisy, side)
    pilot_patches = noisy_patches if pilot is None else patches(pilot, side)
    profile = [1 - step.taper * (2 * k / (side - 1) - 1) ** 2 for k in range(side)]
    window = np.outer(profile, profile)
    removed = np.zeros(noisy.shape)
    weights = np.zeros(noisy.shape[1:])
    done = np.zeros(noisy.shape[1:], bool)
    for members in groups:
        fresh = ~done[members]
        done[members] = getattr(step, "once", False)
        places = np.transpose(members)[fresh]
        for block, first in enumerate(range(0, len(noisy), joint)):
            channels = slice(first, first + joint)
            given, model = (
                p[members][..., channels].reshape(-1, side * side * joint)
                for p in (noisy_patches, pilot_patches)
            )
            found = removed_noise(
                given, model, np.eye(given.shape[1]) if noise is None else noise[block], step
            )
            for (row, column), patch in zip(
                places, found.reshape(-1, side, side, joint)[fresh], strict=True
            ):
                removed[channels, row : row + side, column : column + side] += (
                    patch.transpose(2, 0, 1) * window
                )
        for row, column in places:
            weights[row : row + side, column : column + side] += window
    return noisy - removed / np.where(weights > 0, weights, 1)


def cosine_shrink(image, hop, noise, total_noise):
    size = len(noise)
    margin = size - hop
    noisy = np.pad(image.astype(float), (margin, size), "symmetric")
    window = np.outer(*2 * [np.sin(np.pi * (np.arange(size) + 0.5) / size)])
    total = np.zeros(noisy.shape)
    weights = np.zeros(noisy.shape)
    for top in range(0, noisy.shape[0] - size + 1, hop):
        for left in range(0, noisy.shape[1] - size + 1, hop):
            block = slice(top, top + size), slice(left, left + size)
            y = dctn(noisy[block], norm="ortho")
            total[block] += window * idctn(y - y * noise / (y**2 + total_noise), norm="ortho")
            weights[block] += window
    inside = slice(margin, -size), slice(margin, -size)
    return total[inside] / weights[inside]
