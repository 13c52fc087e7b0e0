"""The route for unknowns that renew in time, such as model error and the sensors' slow errors.

Every reading then carries new information, so no low-rank factor exists. But the sensors see only a small
subspace of the state. A Kalman filter on that *reduced model* inverts the covariance of all readings at a
cost that is linear in the number of steps. It preconditions conjugate gradients in observation space, whose
answer is the full model's, and it gives the posterior variances and the marginal likelihood.

Read ``observation_space.py`` for the linear algebra, ``basis.py`` and ``reduced_model.py`` for the small
model, ``kalman.py`` for its filter, and ``incremental.py`` for the outer iteration.
"""
