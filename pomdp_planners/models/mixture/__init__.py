"""This package defines POMDPs over real vectors, by Gaussian mixtures and softmax likelihoods."""
