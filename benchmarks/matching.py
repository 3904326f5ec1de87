"""Scores sub-pixel stereo matching without ground truth.

Height moves a point along its epipolar line and never off it. So where a matcher is free to move
both ways, its distance from that line is error alone.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import map_coordinates, spline_filter

SPACING = 8  # between the points that are matched
# of the whole-pixel search that every matcher starts from
TEMPLATE_RADIUS = 10
PARALLAX = 24
LEAST_CORRELATION = 0.7
RADIUS = 3  # of the sub-pixel matchers' windows
SLACK = 2  # how far they may move from the start
ITERATIONS = 10


@dataclass(frozen=True)
class Pair:
    """The geometry of two views.

    Places are (row, column), and shifts are in the first view's pixels.
    """

    affine: np.ndarray  # from the first view to the second
    points: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray) -> Pair:
        """Registers two views, and picks the points to match in them."""
        affine = register(first, second)
        places = np.moveaxis(np.indices(first.shape), 0, -1) @ affine[:, :2].T + affine[:, 2]
        aligned = map_coordinates(
            second.astype(np.float32), np.moveaxis(places, -1, 0), order=1, cval=np.nan
        )
        reach = TEMPLATE_RADIUS + PARALLAX
        found = []
        for point in (
            np.mgrid[tuple(np.s_[reach : side - reach : SPACING] for side in first.shape)]
            .reshape(2, -1)
            .T
        ):
            if np.isfinite(area := square(aligned, point, reach)).all():
                template = square(first, point, TEMPLATE_RADIUS).astype(np.float32)
                _, peak, _, (column, row) = cv2.minMaxLoc(
                    cv2.matchTemplate(area, template, cv2.TM_CCOEFF_NORMED)
                )
                if peak > LEAST_CORRELATION:
                    found.append((point, (row - PARALLAX, column - PARALLAX)))
        return cls(affine, *np.array(found).swapaxes(0, 1))

    def errors(self, first: np.ndarray, second: np.ndarray) -> dict[str, float]:
        """Returns each matcher's median distance from the epipolar lines, in pixels."""
        spline = spline_filter(second.astype(float))
        shifts = {
            "correlation": self.correlation(first, spline),
            "least squares": self.least_squares(first, spline),
        }
        return {
            name: float(np.median(epipolar_distances(self.points, found)))
            for name, found in shifts.items()
        }

    def correlation(self, first: np.ndarray, spline: np.ndarray) -> np.ndarray:
        """Matches by normalised correlation at whole pixels, refined by a parabola each way."""
        areas = self._second_windows(spline, self.starts, RADIUS + SLACK)
        candidates = sliding_window_view(areas, (2 * RADIUS + 1,) * 2, (1, 2))
        scores = np.einsum(
            "nyxij,nij->nyx", normalised(candidates), normalised(self._first_windows(first))
        )
        inner = scores[:, 1:-1, 1:-1]
        peaks = (
            np.column_stack(
                np.unravel_index(inner.reshape(len(inner), -1).argmax(axis=1), inner.shape[1:])
            )
            + 1
        )
        shifts = (self.starts + peaks - SLACK).astype(float)
        for axis, step in enumerate(np.eye(2, dtype=int)):
            low, middle, high = (
                scores[np.arange(len(peaks)), *(peaks + k * step).T] for k in (-1, 0, 1)
            )
            shifts[:, axis] += ((high - low) / 2 / (2 * middle - low - high).clip(1e-9)).clip(
                -0.5, 0.5
            )
        return shifts

    def least_squares(self, first: np.ndarray, spline: np.ndarray) -> np.ndarray:
        """Matches by Gauss-Newton on the shift, with each window's gain and offset taken out."""
        windows = self._first_windows(first)
        contrast = np.linalg.norm(centred(windows), axis=(1, 2), keepdims=True).clip(1e-9)
        gradients = [
            centred(self._first_windows(slope)) / contrast
            for slope in np.gradient(first.astype(float))
        ]
        inverse = np.linalg.pinv(np.stack(gradients, -1).reshape(len(windows), -1, 2))
        wanted = normalised(windows)
        moves = np.zeros(self.starts.shape)
        for _ in range(ITERATIONS):
            misfit = wanted - normalised(self._second_windows(spline, self.starts + moves, RADIUS))
            # Central differences understate fine detail, so a whole step would overshoot.
            moves = (
                moves + np.einsum("nak,nk->na", inverse, misfit.reshape(len(misfit), -1)) / 2
            ).clip(-SLACK, SLACK)
        return self.starts + moves

    def _first_windows(self, image: np.ndarray) -> np.ndarray:
        return sliding_window_view(image, (2 * RADIUS + 1,) * 2)[*(self.points - RADIUS).T].astype(
            float
        )

    def _second_windows(self, spline: np.ndarray, shifts: np.ndarray, radius: int) -> np.ndarray:
        offsets = np.moveaxis(np.indices((2 * radius + 1,) * 2), 0, -1) - radius
        places = ((self.points + shifts)[:, None, None] + offsets) @ self.affine[
            :, :2
        ].T + self.affine[:, 2]
        return map_coordinates(spline, np.moveaxis(places, -1, 0), prefilter=False, mode="mirror")


def square(image: np.ndarray, centre: np.ndarray, radius: int) -> np.ndarray:
    """Returns the square window around a pixel."""
    return image[tuple(np.s_[middle - radius : middle + radius + 1] for middle in centre)]


def centred(windows: np.ndarray) -> np.ndarray:
    """Subtracts each window's mean."""
    return windows - windows.mean(axis=(-2, -1), keepdims=True)


def normalised(windows: np.ndarray) -> np.ndarray:
    """Gives each window a mean of zero and a norm of one."""
    windows = centred(windows)
    return windows / np.linalg.norm(windows, axis=(-2, -1), keepdims=True).clip(1e-9)


def register(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Returns the affine map between two views that most corners agree on."""
    detector = cv2.ORB.create(5000)
    corners = []
    descriptors = []
    for view in (first, second):
        levels = np.interp(view, np.percentile(view, np.linspace(0, 100, 256)), np.arange(256))
        keypoints, described = detector.detectAndCompute(levels.astype(np.uint8), None)
        corners.append(np.array([keypoint.pt[::-1] for keypoint in keypoints]))
        descriptors.append(described)
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(*descriptors)
    here, there = np.transpose([(match.queryIdx, match.trainIdx) for match in matches])
    return cv2.estimateAffine2D(
        corners[0][here], corners[1][there], ransacReprojThreshold=PARALLAX / 3
    )[0]


def epipolar_distances(points: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Returns the distances of matches from their epipolar lines.

    Over a small scene the lines are parallel, so true matches lie in a hyperplane.

    It is fitted to the best half.
    """
    tilt = np.column_stack([points, np.ones(len(points))])
    best = np.ones(len(points), bool)
    for _ in range(20):
        parallax = shifts - tilt @ np.linalg.lstsq(tilt[best], shifts[best])[0]
        distances = np.abs(parallax @ np.linalg.eigh(np.cov(parallax[best].T))[1][:, 0])
        best = distances <= np.percentile(distances, 50)
    return distances
