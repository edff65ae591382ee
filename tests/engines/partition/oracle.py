"""The optimiser as Ng (2022, Algorithms 3 and 4) states it: slow, obvious, with no bounds and no running sums."""

import numpy as np


def fit_parameters(x, weights, labels, prior):
    """Centres (4.14) by label, and the covariance (4.15)."""
    centers, scatter = {}, np.zeros((x.shape[1],) * 2)
    for label in np.unique(labels):
        points = np.vstack([x[labels == label], prior.mean])
        masses = np.append(weights[labels == label], prior.strength)
        centers[label] = masses @ points / masses.sum()
        scatter += (points - centers[label]).T * masses @ (points - centers[label])
    if prior.structure == "fixed":
        return centers, scale_of(prior)
    covariance = (scatter + scale_of(prior)) / (weights.sum() + prior.dof - x.shape[1] - 1)
    return centers, np.diag(np.diag(covariance)) if prior.structure == "diagonal" else covariance


def sweep(x, weights, order, labels, centers, covariance, prior, count_cost, size_cost):
    """Move each row, taken out of its cluster, to where it costs least. Returns the number of moves."""
    precision, moves = np.linalg.inv(covariance), 0

    def half_squares(residuals):
        return 0.5 * np.einsum("ij,jk,ik->i", residuals, precision, residuals)

    for row in order:
        own, weight = labels[row], weights[row]
        others, sizes = np.unique(np.delete(labels, row), return_counts=True)
        costs = weight * half_squares(x[row] - np.array([centers[label] for label in others]))
        costs += size_cost[sizes + 1] - size_cost[sizes] + count_cost[len(others)]
        alone = (weight * x[row] + prior.strength * prior.mean) / (weight + prior.strength)
        lone_loss = half_squares(np.array([x[row] - alone, alone - prior.mean])) @ [weight, prior.strength]
        if costs.min() <= lone_loss + size_cost[1] + count_cost[len(others) + 1]:
            labels[row] = others[costs.argmin()]
        else:
            labels[row] = max(centers) + 1 if own in others else own
            centers[labels[row]] = alone
        moves += labels[row] != own
    return moves


def descend(x, weights, order, prior, count_cost, size_cost, start=None):
    """From a partition, or as published: one cluster, then a sweep with no size reward at the prior's covariance."""
    labels = np.zeros(len(x), int) if start is None else np.array(start)
    if start is None:
        centers = fit_parameters(x, weights, labels, prior)[0]
        covariance = scale_of(prior) / (1 if prior.structure == "fixed" else prior.dof - x.shape[1] - 1)
        sweep(x, weights, order, labels, centers, covariance, prior, count_cost, 0 * size_cost)
    while sweep(x, weights, order, labels, *fit_parameters(x, weights, labels, prior), prior, count_cost, size_cost):
        pass
    return np.argsort(np.argsort(np.unique(labels, return_index=True)[1]))[np.unique(labels, return_inverse=True)[1]]


def scale_of(prior):
    return np.diag(prior.scale) if prior.scale.ndim == 1 else prior.scale
