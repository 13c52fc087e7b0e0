"""The route for unknowns that do not renew in time, such as the initial state and constant offsets.

Diffusion forgets detail, so all readings together inform only some hundreds of modes of such unknowns. One
low-rank factor of those modes preconditions Newton's method, and gives the posterior and the marginal
likelihood.
"""
