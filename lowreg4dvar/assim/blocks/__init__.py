"""The kinds of unknown, one in each module.

The control vector is a list of *blocks*. A block has a prior and enters the model at a *port*. It gives
``link``, the linear map from its values to that port, and ``reduced``, its prior as a term of the reduced
model's Kalman filter. ``assim.control.Block`` describes these and the methods that cycles and forecasts use.
"""
