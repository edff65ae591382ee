"""The published algorithm as a plain compiled loop: the baseline that rwf's kernels are measured against."""

import math

import numpy as np
from numba import njit


@njit
def refit(x, weights, labels, strength, dof, scale):
    """Number labels consecutively; return sizes, centres (4.14) and covariance (4.15), prior mean 0."""
    n, d = x.shape
    renumber = np.cumsum(np.bincount(labels) > 0) - 1
    count = renumber[-1] + 1
    sizes, mass, centers = np.zeros(count, np.int64), np.full(count, strength), np.zeros((count, d))
    for i in range(n):
        k = labels[i] = renumber[labels[i]]
        sizes[k] += 1
        mass[k] += weights[i]
        for a in range(d):
            centers[k, a] += weights[i] * x[i, a]
    centers /= mass.reshape(-1, 1)
    scatter = scale + strength * centers.T @ centers
    for i in range(n):
        k = labels[i]
        for a in range(d):
            for b in range(d):
                scatter[a, b] += weights[i] * (x[i, a] - centers[k, a]) * (x[i, b] - centers[k, b])
    return sizes, centers, scatter / (weights.sum() + dof - d - 1)


@njit
def plain_sdp_rich(x, weights, order, strength, dof, scale, penalty, reward):
    """Algorithm 4 of the thesis as a direct compiled loop: whitened, no pruning, no vector code."""
    n, d = x.shape
    labels, log_size = np.zeros(n, np.int64), np.log(np.arange(n + 1) + 1e-300)
    sizes, white_centers = np.zeros(2 * n, np.int64), np.zeros((2 * n, d))
    fitted_sizes, centers, _ = refit(x, weights, labels, strength, dof, scale)
    covariance = scale / (dof - d - 1)
    for sweep in range(100):
        whiten = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(covariance)).T)
        white, count, moved = x @ whiten, len(centers), 0
        sizes[:count], white_centers[:count] = fitted_sizes, centers @ whiten
        pull = reward if sweep else 0.0
        for i in order:
            own, w = labels[i], weights[i]
            sizes[own] -= 1
            best, choice = penalty, -1
            for a in range(d):
                best += 0.5 * w * strength / (w + strength) * white[i, a] ** 2
            for k in range(count):
                if sizes[k]:
                    distance = 0.0
                    for a in range(d):
                        distance += (white[i, a] - white_centers[k, a]) ** 2
                    cost = 0.5 * w * distance - pull * log_size[sizes[k]]
                    if cost <= best:
                        best, choice = cost, k
            if choice < 0:
                choice = count if sizes[own] else own
                count += choice == count
                sizes[choice] = 0
                white_centers[choice] = white[i] * w / (w + strength)
            sizes[choice] += 1
            labels[i] = choice
            moved += choice != own
        fitted_sizes, centers, covariance = refit(x, weights, labels, strength, dof, scale)
        if sweep and not moved:
            break
    objective = 0.5 * (weights.sum() + dof - d - 1) * (d + math.log(np.linalg.det(covariance)))
    for size in fitted_sizes:
        objective += penalty - reward * math.lgamma(size)
    return objective, labels
